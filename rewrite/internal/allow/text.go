package allow

import (
	"strings"

	"github.com/hybridproxy/hybridproxy/rewrite/internal/tree"
)

func textEntries() []Entry {
	const text, int4 = tree.Text, tree.Int4
	one, two := types(text), types(text, text)
	length := tree.Both("CAST(length($1) AS INTEGER)")
	bytes := tree.Form{Trino: "CAST(length(to_utf8($1)) AS INTEGER)", DuckDB: "CAST(strlen($1) AS INTEGER)"}
	position := tree.Both("CAST(strpos($1, $2) AS INTEGER)")
	entries := []Entry{
		{Name: "||", Args: two, Result: text, Form: tree.Both("($1 || $2)")},
		{Name: "length", Args: one, Result: int4, Form: length},
		{Name: "char_length", Args: one, Result: int4, Form: length},
		{Name: "character_length", Args: one, Result: int4, Form: length},
		{Name: "octet_length", Args: one, Result: int4, Form: bytes},
		{Name: "octet_length", Args: types(tree.Char), Result: int4, Form: bytes},
		{Name: "strpos", Args: two, Result: int4, Form: position},
		{Name: "position", Args: two, Result: int4, Form: position},
		{Name: "starts_with", Args: two, Result: tree.Bool, Form: tree.Both("starts_with($1, $2)")},
		{Name: "replace", Args: types(text, text, text), Result: text, Form: tree.Both(
			"CASE WHEN $2 = '' AND $3 IS NOT NULL THEN $1 ELSE replace($1, $2, $3) END")},
		{Name: "md5", Args: one, Result: text, Form: tree.Form{Trino: "lower(to_hex(md5(to_utf8($1))))", DuckDB: "md5($1)"}},
		{Name: "left", Args: types(text, int4), Build: side("substr($1, 1, $2)", "substr($1, 1, greatest(length($1) + $2, 0))")},
		{Name: "right", Args: types(text, int4), Build: side("substr($1, greatest(length($1) - $2, 0) + 1)", "substr($1, 1 - $2)")},
		{Name: "split_part", Args: types(text, text, int4), Build: splitPart},
		{Name: "lower", Args: one, Build: changeCase("lower", strings.ToLower)},
		{Name: "upper", Args: one, Build: changeCase("upper", strings.ToUpper)},
		{Name: "::text", Args: types(tree.Bool), Result: text, Form: tree.Both("CAST($1 AS VARCHAR)")},
		{Name: "::text", Args: types(tree.UUID), Result: text, Form: tree.Both("CAST($1 AS VARCHAR)")},
	}
	for _, name := range []string{"substr", "substring"} {
		entries = append(entries,
			Entry{Name: name, Args: types(text, int4), Build: substring},
			Entry{Name: name, Args: types(text, int4, int4), Build: substring})
	}
	for _, name := range []string{"lpad", "rpad"} {
		entries = append(entries,
			Entry{Name: name, Args: types(text, int4), Build: pad(name)},
			Entry{Name: name, Args: types(text, int4, text), Build: pad(name)})
	}
	for _, trim := range [][2]string{{"btrim", "trim"}, {"ltrim", "ltrim"}, {"rtrim", "rtrim"}} {
		entries = append(entries,
			Entry{Name: trim[0], Args: one, Result: text, Form: tree.Both(trim[1] + "($1, ' ')")},
			Entry{Name: trim[0], Args: two, Result: text, Form: tree.Both(trim[1] + "($1, $2)")})
	}
	for _, oid := range []uint32{int4, tree.Int8} {
		entries = append(entries,
			Entry{Name: "||", Args: types(text, oid), Result: text, Form: tree.Both("($1 || CAST($2 AS VARCHAR))")},
			Entry{Name: "||", Args: types(oid, text), Result: text, Form: tree.Both("(CAST($1 AS VARCHAR) || $2)")})
	}
	// LIKE sees the padding of a char.
	for _, args := range [][]uint32{types(tree.Char, text), two} {
		entries = append(entries,
			Entry{Name: "~~", Args: args, Build: like("LIKE", false)},
			Entry{Name: "!~~", Args: args, Build: like("NOT LIKE", false)},
			Entry{Name: "~~*", Args: args, Build: like("LIKE", true)},
			Entry{Name: "!~~*", Args: args, Build: like("NOT LIKE", true)})
	}
	return entries
}

func textOf(sql string, args ...*tree.Expr) *tree.Expr {
	return tree.Apply(tree.Of(tree.Text), tree.Both(sql), args...)
}

// matches takes a pattern of our own, which both engines read alike.
func matches(text *tree.Expr, pattern string) *tree.Expr {
	form := tree.Form{Trino: "regexp_like($1, $2)", DuckDB: "regexp_matches($1, $2)"}
	return tree.Apply(tree.Of(tree.Bool), form, text, tree.String(pattern))
}

// pad builds lpad and rpad, which cut a longer text short.
func pad(name string) build {
	return func(_ Session, args []*tree.Expr) (*tree.Expr, error) {
		const longest = 10_000
		fill := tree.String(" ")
		if len(args) > 2 {
			fill = args[2]
		}
		if length, ok := smallConstant(args[1]); !ok || length < 0 || length > longest || fill.Constant == nil || fill.Constant.Text == "" {
			return nil, Refuse("%s without a constant length and filling", name)
		}
		return textOf(name+"($1, $2, $3)", args[0], args[1], fill), nil
	}
}

// substring counts a start before the first character against the length. The engines count it from the end.
func substring(_ Session, args []*tree.Expr) (*tree.Expr, error) {
	start, ok := smallConstant(args[1])
	if !ok {
		return nil, Refuse("substring from a position that varies")
	}
	first := max(start, 1)
	if len(args) == 2 {
		return textOf("substr($1, $2)", args[0], tree.Int(first)), nil
	}
	length, ok := smallConstant(args[2])
	if !ok || length < 0 {
		return nil, Refuse("substring of a length that is negative or varies")
	}
	return textOf("substr($1, $2, $3)", args[0], tree.Int(first), tree.Int(max(start+length-first, 0))), nil
}

// side builds left and right, which keep so many characters, or drop them if the count is negative.
func side(keeping, dropping string) build {
	return func(_ Session, args []*tree.Expr) (*tree.Expr, error) {
		switch count, ok := smallConstant(args[1]); {
		case !ok:
			return nil, Refuse("left or right with a count that varies")
		case count < 0:
			return textOf(dropping, args...), nil
		}
		return textOf(keeping, args...), nil
	}
}

func splitPart(_ Session, args []*tree.Expr) (*tree.Expr, error) {
	if field, ok := smallConstant(args[2]); !ok || field < 1 || args[1].Constant == nil || args[1].Constant.Text == "" {
		return nil, Refuse("split_part without a constant delimiter and a positive constant field")
	}
	return textOf("CASE WHEN $1 IS NOT NULL THEN coalesce(split_part($1, $2, $3), '') END", args...), nil
}

// Concat translates concat, which passes over NULL and keeps a char's padding.
func Concat(s Session, args []*tree.Expr) (*tree.Expr, error) {
	parts := make([]*tree.Expr, len(args))
	for i, arg := range args {
		if !arg.Type.IsText() && !arg.Type.IsInteger() && arg.Type.OID != tree.Unknown {
			return nil, Refuse("concat of %s", arg.Type)
		}
		if arg.Type.OID != tree.Char {
			var err error
			if arg, err = Coerce(s, arg, tree.Text); err != nil {
				return nil, err
			}
		}
		parts[i] = textOf("coalesce($1, '')", arg)
	}
	t := tree.Of(tree.Text)
	var err error
	t.Collation, err = commonCollation(args)
	return tree.Join(t, "(", " || ", parts...), err
}

func like(operator string, foldCase bool) build {
	return func(s Session, args []*tree.Expr) (*tree.Expr, error) {
		value, pattern := args[0], args[1].Constant
		if pattern == nil || pattern.Null {
			return nil, Refuse("LIKE with a pattern that varies or is NULL")
		}
		text, ok := strictEscapes(pattern.Text)
		if !ok {
			return nil, Refuse("LIKE with a pattern that ends in its escape character")
		}
		if foldCase {
			var err error
			if value, err = changeCase("lower", strings.ToLower)(s, args[:1]); err != nil {
				return nil, err
			}
			text, _ = askCase(s, "lower", text, args[0].Type.Collation)
		}
		escape := ""
		if strings.Contains(text, `\`) {
			escape = ` ESCAPE '\'`
		}
		return condition("($1 "+operator+" $2"+escape+")", value, tree.String(text)), nil
	}
}

// strictEscapes drops the backslashes that escape an ordinary character, which Trino rejects.
func strictEscapes(pattern string) (string, bool) {
	var strict strings.Builder
	for {
		before, after, found := strings.Cut(pattern, `\`)
		strict.WriteString(before)
		if !found || after == "" {
			return strict.String(), !found
		}
		if pattern = after; strings.IndexByte(`\%_`, after[0]) >= 0 {
			strict.WriteString(`\` + after[:1])
			pattern = after[1:]
		}
	}
}
