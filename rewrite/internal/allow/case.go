package allow

import (
	"fmt"
	"strings"

	"github.com/hybridproxy/hybridproxy/rewrite/internal/tree"
)

// Which letters have a case, and what it is, depends on the collation and on the server's libraries. So Postgres is
// asked to convert an alphabet. If it changes only ASCII, as under "C", the engine does just that. If it agrees with
// Unicode's simple mapping, the engine converts text in that alphabet, and gives up on any other.
const asciiLetters = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"

// cased holds Latin and Cyrillic, less the letters that some library maps to two, or by their neighbours.
var cased = [][2]rune{{0xc0, 0xde}, {0xe0, 0x12f}, {0x132, 0x148}, {0x14a, 0x17e}, {0x400, 0x45f}}

// uncased holds controls, signs, punctuation, Hebrew, Arabic, the scripts of East Asia, and emoji.
var uncased = [][2]rune{{0x1, 0xb4}, {0xb6, 0xbf}, {0x590, 0x6ff}, {0x2000, 0x20cf}, {0x3000, 0x9fff}, {0xac00, 0xd7a3}, {0x1f300, 0x1faff}}

func alphabet() string {
	letters := []rune(asciiLetters)
	for _, block := range cased {
		for letter := block[0]; letter <= block[1]; letter++ {
			letters = append(letters, letter)
		}
	}
	return string(letters)
}

func outsideAlphabet() string {
	class := "[^"
	for _, blocks := range [][][2]rune{cased, uncased} {
		for _, block := range blocks {
			class += fmt.Sprintf(`\x{%x}-\x{%x}`, block[0], block[1])
		}
	}
	return class + "]"
}

func askCase(s Session, function, text string, collation tree.Collation) (string, bool) {
	argument := tree.PostgresString(text) + "::pg_catalog.text"
	if collation.Name != "" {
		argument += " COLLATE " + collation.Name
	}
	answer, known := s.Ask("pg_catalog." + function + "(" + argument + ")")
	return answer.Text, known
}

func changeCase(function string, simple func(string) string) build {
	return func(s Session, args []*tree.Expr) (*tree.Expr, error) {
		letters := alphabet()
		answer, known := askCase(s, function, letters, args[0].Type.Collation)
		converted := textOf(function+"($1)", args[0])
		switch {
		case !known || answer == simple(asciiLetters)+strings.TrimPrefix(letters, asciiLetters):
			return textOf("translate($1, $2, $3)", args[0], tree.String(asciiLetters), tree.String(simple(asciiLetters))), nil
		case answer == simple(letters):
			return narrowIf(matches(args[0], outsideAlphabet()), converted), nil
		}
		return nil, Refuse("%s under a collation with its own rules of case", function)
	}
}
