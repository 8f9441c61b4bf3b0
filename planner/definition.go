package planner

import (
	"slices"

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
	pg.AlterTableType_AT_ColumnDefault, pg.AlterTableType_AT_DropNotNull, pg.AlterTableType_AT_DropConstraint,
	pg.AlterTableType_AT_AlterConstraint, pg.AlterTableType_AT_ChangeOwner, pg.AlterTableType_AT_SetTableSpace,
	pg.AlterTableType_AT_SetRelOptions, pg.AlterTableType_AT_ResetRelOptions, pg.AlterTableType_AT_SetOptions,
	pg.AlterTableType_AT_ResetOptions, pg.AlterTableType_AT_SetStatistics, pg.AlterTableType_AT_SetStorage,
	pg.AlterTableType_AT_SetCompression, pg.AlterTableType_AT_ClusterOn, pg.AlterTableType_AT_DropCluster,
	pg.AlterTableType_AT_EnableTrig, pg.AlterTableType_AT_DisableTrig, pg.AlterTableType_AT_EnableTrigAll,
	pg.AlterTableType_AT_DisableTrigAll, pg.AlterTableType_AT_EnableTrigUser, pg.AlterTableType_AT_DisableTrigUser,
	pg.AlterTableType_AT_EnableRowSecurity, pg.AlterTableType_AT_DisableRowSecurity, pg.AlterTableType_AT_ForceRowSecurity,
	pg.AlterTableType_AT_NoForceRowSecurity, pg.AlterTableType_AT_AddIdentity, pg.AlterTableType_AT_SetIdentity,
	pg.AlterTableType_AT_DropIdentity, pg.AlterTableType_AT_ReplicaIdentity, pg.AlterTableType_AT_SetLogged,
}

// needsEveryRow reports whether DDL checks or changes the rows of the tables that it names, or makes them such that
// their rows must stay in Postgres.
func needsEveryRow(stmt *pg.Node) bool {
	switch n := stmt.GetNode().(type) {
	case *pg.Node_AlterTableStmt:
		return slices.ContainsFunc(n.AlterTableStmt.GetCmds(), func(node *pg.Node) bool {
			command := node.GetAlterTableCmd()
			if command.GetSubtype() == pg.AlterTableType_AT_SetAccessMethod {
				return command.GetName() != "hybrid"
			}
			return !slices.Contains(rowBlind, command.GetSubtype())
		})
	case *pg.Node_RenameStmt:
		return n.RenameStmt.GetRenameType() == pg.ObjectType_OBJECT_COLUMN
	case *pg.Node_CreateStmt:
		return len(n.CreateStmt.GetInhRelations()) > 0
	case *pg.Node_IndexStmt, *pg.Node_CreatePublicationStmt:
		return true
	}
	return false
}

// definition plans a statement that runs no query of the client's.
func (p *planning) definition() error {
	if !needsEveryRow(p.root) && p.root.GetAlterTableStmt() == nil {
		return p.print(p.plan.Options != nil)
	}
	if p.survey(p.root) {
		return nil
	}
	for _, table := range syntax.All[*pg.RangeVar](p.root) {
		relation := p.relation(table)
		if relation == nil || relation.Stubs == nil || slices.Contains(p.plan.Admitted, relation.Hybrid.ID) {
			continue
		}
		p.admit(relation)
		if needsEveryRow(p.root) && !alreadyExists(p.root.GetIndexStmt(), relation) {
			if err := p.addLoads(rewrite.LoadAll(relation)); err != nil {
				return err
			}
		}
	}
	p.plan.Apart = p.root.GetIndexStmt().GetConcurrent() // Even a survey would share its transaction.
	return p.print(p.plan.Options != nil)
}

// alreadyExists spares a table from being loaded each time an application starts.
func alreadyExists(stmt *pg.IndexStmt, table *catalog.Relation) bool {
	return stmt.GetIfNotExists() && slices.ContainsFunc(table.Indexes, func(index catalog.Index) bool { return index.Name == stmt.GetIdxname() })
}
