package bind

import (
	_ "embed"
	"encoding/json"
	"strconv"
	"strings"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/syntax"
	"github.com/hybridproxy/hybridproxy/rewrite/internal/tree"
)

var (
	//go:embed sql/declarations.sql
	declarationsSQL string
	//go:embed sql/readable_type.sql
	readableTypeSQL string
)

// A declaration is what a column has beside its base type, as the session would write it.
type declaration struct {
	Collation string `json:"collation"`
	Domain    uint32 `json:"domain"`
	// Enum is false for one that has operators or casts of its own.
	Enum bool `json:"enum"`
}

// declarations returns those of a table's columns, by name.
func (b *Binder) declarations(table *catalog.Table) (declared map[string]declaration) {
	relation := tree.PostgresString(syntax.Quote(table.Schema) + "." + syntax.Quote(table.Name))
	answer, _ := b.askQuery(declarationsSQL, relation)
	_ = json.Unmarshal([]byte(answer.Text), &declared) // NULL, which is no JSON, means that there are none.
	return declared
}

// ReadableType returns a type's name, if a cast to it from canonical text is sure to give the value back.
func (b *Binder) ReadableType(t catalog.Type) (name string, ok bool) {
	answer, known := b.askQuery(readableTypeSQL, strconv.FormatUint(uint64(t.OID), 10), strconv.Itoa(int(t.Modifier)))
	if !known {
		return "pg_catalog.text", true
	}
	return answer.Text, !answer.Null
}

const compositeSQL = `SELECT typtype OPERATOR(pg_catalog.=) 'c' FROM pg_catalog.pg_type WHERE oid OPERATOR(pg_catalog.=) '$1'`

func (b *Binder) isComposite(t tree.Type) bool {
	answer, known := b.askQuery(compositeSQL, strconv.FormatUint(uint64(t.OID), 10))
	return known && !strings.HasPrefix(answer.Text, "f")
}

const ordersByBytesSQL = `SELECT pg_catalog.getdatabaseencoding() OPERATOR(pg_catalog.=) 'UTF8'` +
	` AND '"C"'::pg_catalog.regcollation::pg_catalog.oid OPERATOR(pg_catalog.=) 950`

// ordersByBytes reports whether the collation "C" orders text by its UTF-8 bytes in this session.
func (b *Binder) ordersByBytes() bool {
	answer, _ := b.askQuery(ordersByBytesSQL)
	return !strings.HasPrefix(answer.Text, "f")
}

// askQuery asks for the one value of a query, with pieces of SQL in place of $1 and so on.
func (b *Binder) askQuery(query string, args ...string) (catalog.Value, bool) {
	return b.Ask("(" + tree.Fill(query, func(i int) string { return args[i] }) + ")")
}
