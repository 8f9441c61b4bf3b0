package planner

import (
	"fmt"
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/syntax"
	"github.com/hybridproxy/hybridproxy/rewrite"
)

// vacated names the database that a statement needs all other connections to have left.
func vacated(stmt *pg.Node) string {
	if rename := stmt.GetRenameStmt(); rename.GetRenameType() == pg.ObjectType_OBJECT_DATABASE {
		return rename.GetSubname()
	}
	for _, option := range stmt.GetCreatedbStmt().GetOptions() {
		if option.GetDefElem().GetDefname() == "template" {
			return argumentText(option.GetDefElem().GetArg())
		}
	}
	return stmt.GetDropdbStmt().GetDbname() + stmt.GetAlterDatabaseStmt().GetDbname()
}

// rowBlind holds the forms of ALTER TABLE that neither check nor change any row.
var rowBlind = []pg.AlterTableType{
	pg.AlterTableType_AT_ColumnDefault, pg.AlterTableType_AT_DropNotNull,
	pg.AlterTableType_AT_AlterConstraint, pg.AlterTableType_AT_ChangeOwner, pg.AlterTableType_AT_SetTableSpace,
	pg.AlterTableType_AT_SetRelOptions, pg.AlterTableType_AT_ResetRelOptions, pg.AlterTableType_AT_SetOptions,
	pg.AlterTableType_AT_ResetOptions, pg.AlterTableType_AT_SetStatistics, pg.AlterTableType_AT_SetStorage,
	pg.AlterTableType_AT_SetCompression, pg.AlterTableType_AT_ClusterOn, pg.AlterTableType_AT_DropCluster,
	pg.AlterTableType_AT_EnableTrig, pg.AlterTableType_AT_DisableTrig, pg.AlterTableType_AT_EnableTrigAll,
	pg.AlterTableType_AT_DisableTrigAll, pg.AlterTableType_AT_EnableTrigUser, pg.AlterTableType_AT_DisableTrigUser,
	pg.AlterTableType_AT_EnableRowSecurity, pg.AlterTableType_AT_DisableRowSecurity, pg.AlterTableType_AT_ForceRowSecurity,
	pg.AlterTableType_AT_NoForceRowSecurity, pg.AlterTableType_AT_AddIdentity, pg.AlterTableType_AT_SetIdentity,
	pg.AlterTableType_AT_DropIdentity, pg.AlterTableType_AT_ReplicaIdentity, pg.AlterTableType_AT_SetLogged,
	pg.AlterTableType_AT_DropExpression,
}

// needsEveryRow reports whether DDL checks or changes the rows of a table that it names, or makes it such that its
// rows must stay in Postgres.
func needsEveryRow(stmt *pg.Node, table *catalog.Relation) bool {
	switch n := stmt.GetNode().(type) {
	case *pg.Node_AlterTableStmt:
		return slices.ContainsFunc(n.AlterTableStmt.GetCmds(), func(node *pg.Node) bool { return !isRowBlind(node.GetAlterTableCmd(), table) })
	case *pg.Node_IndexStmt:
		return !alreadyExists(n.IndexStmt, table)
	}
	return true
}

// namedTables returns the tables whose rows DDL may need.
func namedTables(stmt *pg.Node) []*pg.RangeVar {
	switch n := stmt.GetNode().(type) {
	case *pg.Node_AlterTableStmt, *pg.Node_IndexStmt, *pg.Node_CreatePublicationStmt, *pg.Node_AlterPublicationStmt, *pg.Node_RuleStmt:
		return syntax.All[*pg.RangeVar](stmt)
	case *pg.Node_CreateStmt:
		return syntax.All[*pg.RangeVar](pg.MakeListNode(n.CreateStmt.GetInhRelations()))
	case *pg.Node_CreatePolicyStmt, *pg.Node_AlterPolicyStmt:
		return syntax.All[*pg.RangeVar](stmt)[1:] // The first is the policy's own table.
	}
	return nil
}

// wideLoads returns the loads for DDL that bears on the rows of tables which it does not name.
func wideLoads(stmt *pg.Node) (loads []string) {
	var types [][]string
	switch n := stmt.GetNode().(type) {
	case *pg.Node_AlterEnumStmt:
		if n.AlterEnumStmt.GetOldVal() != "" {
			types = append(types, syntax.Names(n.AlterEnumStmt.GetTypeName()))
		}
	case *pg.Node_AlterDomainStmt:
		const setNotNull, addConstraint = "O", "C"
		if kind := n.AlterDomainStmt.GetSubtype(); kind == setNotNull || kind == addConstraint {
			types = append(types, syntax.Names(n.AlterDomainStmt.GetTypeName()))
		}
	case *pg.Node_AlterTableStmt:
		if composite := n.AlterTableStmt.GetRelation(); n.AlterTableStmt.GetObjtype() == pg.ObjectType_OBJECT_TYPE {
			types = append(types, slices.DeleteFunc([]string{composite.GetSchemaname(), composite.GetRelname()}, func(part string) bool { return part == "" }))
		}
	case *pg.Node_DropStmt:
		for _, object := range n.DropStmt.GetObjects() {
			if object.GetTypeName() != nil && n.DropStmt.GetBehavior() == pg.DropBehavior_DROP_CASCADE {
				types = append(types, syntax.Names(object.GetTypeName().GetNames()))
			}
		}
	}
	for _, name := range types {
		loads = append(loads, rewrite.LoadUsersOf(name))
	}
	for _, node := range stmt.GetAlterTableStmt().GetCmds() {
		if command := node.GetAlterTableCmd(); command.GetSubtype() == pg.AlterTableType_AT_AlterColumnType {
			table := stmt.GetAlterTableStmt().GetRelation()
			loads = append(loads, fmt.Sprintf("SELECT hybrid_session.load_for_foreign_keys(pg_catalog.to_regclass(%s), %s)",
				nameLiteral(table.GetSchemaname(), table.GetRelname()), syntax.QuoteText(command.GetName())))
		}
	}
	const textSearch = "SELECT hybrid_session.load_for_text_search('pg_catalog.%s', %s::pg_catalog.%s)"
	if alter := stmt.GetAlterTsconfigurationStmt(); alter != nil {
		loads = append(loads, fmt.Sprintf(textSearch, "pg_ts_config", nameLiteral(syntax.Names(alter.GetCfgname())...), "regconfig"))
	}
	if alter := stmt.GetAlterTsdictionaryStmt(); alter != nil {
		loads = append(loads, fmt.Sprintf(textSearch, "pg_ts_dict", nameLiteral(syntax.Names(alter.GetDictname())...), "regdictionary"))
	}
	if stmt.GetCreatePublicationStmt().GetForAllTables() {
		loads = append(loads, rewrite.LoadPublished(""))
	}
	for _, object := range syntax.All[*pg.PublicationObjSpec](stmt) {
		if object.GetPubobjtype() == pg.PublicationObjSpecType_PUBLICATIONOBJ_TABLES_IN_SCHEMA {
			loads = append(loads, rewrite.LoadPublished(object.GetName()))
		}
	}
	return loads
}

// nameLiteral spells a name, whose schema may be empty, as the reg types read it.
func nameLiteral(parts ...string) string {
	var quoted []string
	for _, part := range parts {
		if part != "" {
			quoted = append(quoted, syntax.Quote(part))
		}
	}
	return syntax.QuoteText(strings.Join(quoted, "."))
}

// mustBeAlone reports whether a statement that names a table cannot share its transaction, not even with a survey.
func mustBeAlone(stmt *pg.Node) bool {
	return stmt.GetIndexStmt().GetConcurrent() || slices.ContainsFunc(syntax.All[*pg.PartitionCmd](stmt), (*pg.PartitionCmd).GetConcurrent)
}

func isRowBlind(command *pg.AlterTableCmd, table *catalog.Relation) bool {
	switch name := command.GetName(); command.GetSubtype() {
	case pg.AlterTableType_AT_SetAccessMethod:
		return name == "hybrid"
	case pg.AlterTableType_AT_AddColumn:
		return isAllNull(command.GetDef().GetColumnDef())
	case pg.AlterTableType_AT_DropColumn:
		return table.Stubs.Keyed && !slices.ContainsFunc(table.Hybrid.Key, func(i int) bool { return table.Hybrid.Columns[i].Name == name })
	case pg.AlterTableType_AT_DropConstraint:
		return !table.Stubs.Unhashed || !slices.ContainsFunc(table.Indexes, func(index catalog.Index) bool { return index.Name == name })
	}
	return slices.Contains(rowBlind, command.GetSubtype())
}

// plainTypes holds common types that the grammar does not place in pg_catalog. Any other may be a serial or a domain.
var plainTypes = []string{
	"text", "date", "timestamptz", "uuid", "json", "jsonb", "bytea", "bool", "int2", "int4", "int8", "float4", "float8", "inet", "citext",
}

// isAllNull reports whether a new column is NULL in every row, with nothing to check.
func isAllNull(column *pg.ColumnDef) bool {
	names := syntax.Names(column.GetTypeName().GetNames())
	return (names[0] == "pg_catalog" || slices.Contains(plainTypes, names[0])) &&
		!slices.ContainsFunc(column.GetConstraints(), func(node *pg.Node) bool {
			constraint := node.GetConstraint()
			return constraint.GetContype() != pg.ConstrType_CONSTR_NULL &&
				(constraint.GetContype() != pg.ConstrType_CONSTR_DEFAULT || !constraint.GetRawExpr().GetAConst().GetIsnull())
		})
}

// definition plans a statement that runs no query of the client's.
func (p *planning) definition() error {
	tables := namedTables(p.root)
	if len(tables) > 0 && p.survey(p.root) {
		return nil
	}
	for _, table := range tables {
		relation := p.relation(table)
		if relation == nil || relation.Stubs == nil || slices.Contains(p.plan.Admitted, relation.Hybrid.ID) {
			continue
		}
		if p.admit(relation); needsEveryRow(p.root, relation) {
			p.plan.Loads = append(p.plan.Loads, Load{TableID: relation.Hybrid.ID, Table: displayName(relation), SQL: rewrite.LoadTable(relation.Hybrid.ID)})
		}
	}
	p.loadParents(p.root.GetAlterTableStmt())
	for _, sql := range wideLoads(p.root) {
		p.plan.Loads = append(p.plan.Loads, Load{Table: "any table", SQL: sql})
	}
	if len(p.plan.Loads) > 0 {
		p.plan.Why = "the change bears on every row"
	}
	p.plan.Apart = mustBeAlone(p.root)
	return p.print(p.plan.Options != nil)
}

// loadParents serves VALIDATE CONSTRAINT, which reads a foreign key's parent without naming it.
func (p *planning) loadParents(stmt *pg.AlterTableStmt) {
	child := p.relation(stmt.GetRelation())
	if child == nil || !slices.ContainsFunc(stmt.GetCmds(), func(node *pg.Node) bool {
		return node.GetAlterTableCmd().GetSubtype() == pg.AlterTableType_AT_ValidateConstraint
	}) {
		return
	}
	for _, id := range child.ColdParents {
		p.plan.Admitted = append(p.plan.Admitted, id)
		p.plan.Loads = append(p.plan.Loads, Load{TableID: id, Table: "a parent of " + displayName(child), SQL: rewrite.LoadParent(id)})
	}
}

// alreadyExists spares a table from being loaded each time an application starts.
func alreadyExists(stmt *pg.IndexStmt, table *catalog.Relation) bool {
	return stmt.GetIfNotExists() && slices.ContainsFunc(table.Indexes, func(index catalog.Index) bool { return index.Name == stmt.GetIdxname() })
}
