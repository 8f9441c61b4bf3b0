package rewrite

import (
	"fmt"
	"strings"

	"github.com/hybridproxy/hybridproxy/catalog"
)

// A LakeBatch is a staged table of changes, for Trino to write to a target table. Both have all the Fields.
type LakeBatch struct {
	Target, Staged LakeTable
	Fields         []LakeField
	// Removed names a boolean column of Staged. Where it is true, the row stands for all the rows of Target that
	// equal it in the fields of Identity. Other rows are new.
	Removed  string
	Identity []LakeField
	// Keyed says that Identity is a key, and has no sidecar. It then holds no NULL.
	Keyed bool
}

// Insert returns the statement for a batch that removes no rows.
func (b LakeBatch) Insert() string {
	return fmt.Sprintf("INSERT INTO %s (%s) %s", b.Target.quoted(), lakeNames(b.Fields), SelectLakeTable(b.Staged, b.Fields))
}

// Merge returns the statement for any batch. Its count is that of the rows deleted and inserted.
func (b LakeBatch) Merge() string {
	removed := "staged." + quoteName(b.Removed)
	conditions := []string{removed}
	for _, field := range b.Identity {
		conditions = append(conditions, b.comparand("target", field)+" = "+b.comparand("staged", field))
	}
	values := make([]string, len(b.Fields))
	for i, field := range b.Fields {
		values[i] = "staged." + quoteName(field.Name)
	}
	return fmt.Sprintf(`MERGE INTO %s AS target USING %s AS staged ON %s
		WHEN MATCHED THEN DELETE
		WHEN NOT MATCHED AND NOT %s THEN INSERT (%s) VALUES (%s)`,
		b.Target.quoted(), b.Staged.quoted(), strings.Join(conditions, " AND "), removed, lakeNames(b.Fields), strings.Join(values, ", "))
}

// comparand returns what is equal in two rows exactly when Postgres's text for a field is: NULL equals NULL, NaN equals
// NaN, and the zeros differ. Trino can hash an equality of these, but not IS NOT DISTINCT FROM.
func (b LakeBatch) comparand(table string, field LakeField) string {
	column, text := table+"."+quoteName(field.Name), "CAST(%s AS VARCHAR)"
	switch {
	case field.Kind == catalog.Float:
		text = "to_hex(to_ieee754_32(%s))"
	case field.Kind == catalog.Double:
		text = "to_hex(to_ieee754_64(%s))"
	case b.Keyed:
		return column // A bare column lets Trino skip files.
	case field.Kind == catalog.Binary:
		text = "to_hex(%s)"
	}
	return "coalesce('=' || " + fmt.Sprintf(text, column) + ", '')"
}

// A LakeSort copies a table to another, which has one more column that numbers runs of rows in some order.
type LakeSort struct {
	Source, Target LakeTable
	Fields, SortBy []LakeField
	// Piece names that column, and PieceRows is the length of a run.
	Piece     string
	PieceRows int64
}

// Insert returns Trino's statement.
func (s LakeSort) Insert() string {
	var order string
	for i, field := range s.SortBy {
		if i == 0 {
			order = "ORDER BY "
		} else {
			order += ", "
		}
		order += quoteName(field.Name) + " NULLS FIRST"
	}
	return fmt.Sprintf("INSERT INTO %s (%[2]s, %s) SELECT %[2]s, (row_number() OVER (%[4]s) - 1) / %d FROM %s",
		s.Target.quoted(), lakeNames(s.Fields), quoteName(s.Piece), order, s.PieceRows, s.Source.quoted())
}
