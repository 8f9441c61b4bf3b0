package planner

import (
	"iter"
	"strings"
)

// A token is a word, a quoted name, a literal or one character of punctuation.
type token struct {
	kind tokenKind
	// text is folded to lower case for a word, and unquoted for a name.
	text string
}

type tokenKind int

const (
	word tokenKind = iota
	quotedName
	literal
	// An escapedLiteral has a backslash that only standard_conforming_strings = off makes an escape.
	escapedLiteral
	placeholder
	punctuation
)

const maxNameBytes = 63

// A span is where a token lies in its SQL, in bytes.
type span struct{ start, end int }

// tokens splits SQL much as Postgres does. It runs on every statement, which the real parser is too slow for, and
// accepts anything.
func tokens(sql string, standardStrings bool) iter.Seq2[span, token] {
	return func(yield func(span, token) bool) {
		for rest := skipSpace(sql); rest != ""; rest = skipSpace(rest) {
			start := len(sql) - len(rest)
			var next token
			if next, rest = cutToken(rest, standardStrings); !yield(span{start, len(sql) - len(rest)}, next) {
				return
			}
		}
	}
}

func skipSpace(s string) string {
	for {
		switch {
		case s != "" && (s[0] == ' ' || (s[0] >= '\t' && s[0] <= '\r')):
			s = s[1:]
		case strings.HasPrefix(s, "--"):
			s = s[min(uint(strings.IndexAny(s, "\n\r")), uint(len(s))):]
		case strings.HasPrefix(s, "/*"):
			s = skipComment(s)
		default:
			return s
		}
	}
}

func skipComment(s string) string {
	for depth := 0; s != ""; {
		switch {
		case strings.HasPrefix(s, "/*"):
			depth, s = depth+1, s[2:]
		case strings.HasPrefix(s, "*/"):
			if depth, s = depth-1, s[2:]; depth == 0 {
				return s
			}
		default:
			s = s[1:]
		}
	}
	return s
}

func startsWord(c byte) bool { return c|0x20 >= 'a' && c|0x20 <= 'z' || c == '_' || c >= 0x80 }
func isDigit(c byte) bool    { return c >= '0' && c <= '9' }
func isUpper(c byte) bool    { return c >= 'A' && c <= 'Z' }

func cutToken(s string, standardStrings bool) (token, string) {
	switch c := s[0]; {
	case c == '\'' && standardStrings:
		return token{kind: literal}, s[quoteEnd(s, false):]
	case c == '\'':
		rest := skipEscapeString(s)
		if strings.Contains(s[:len(s)-len(rest)], `\`) {
			return token{kind: escapedLiteral}, rest
		}
		return token{kind: literal}, rest
	case c|0x20 == 'e' && strings.HasPrefix(s[1:], "'"):
		return token{kind: literal}, skipEscapeString(s[1:])
	case c == '"':
		end := quoteEnd(s, false)
		return token{quotedName, clip(strings.ReplaceAll(strings.TrimSuffix(s[1:end], `"`), `""`, `"`))}, s[end:]
	case startsWord(c):
		end := 1
		for end < len(s) && (startsWord(s[end]) || isDigit(s[end]) || s[end] == '$') {
			end++
		}
		return token{word, clip(foldCase(s[:end]))}, s[end:]
	case isDigit(c):
		return token{kind: literal}, strings.TrimLeft(s, "0123456789.")
	case c == '$' && len(s) > 1 && isDigit(s[1]):
		return token{kind: placeholder}, strings.TrimLeft(s[1:], "0123456789")
	case c == '$':
		end := 1
		for end < len(s) && (startsWord(s[end]) || (end > 1 && isDigit(s[end]))) {
			end++
		}
		if end < len(s) && s[end] == '$' {
			_, rest, _ := strings.Cut(s[end+1:], s[:end+1])
			return token{kind: literal}, rest
		}
	}
	return token{punctuation, s[:1]}, s[1:]
}

// skipEscapeString passes over a string with backslash escapes, and those that continue it and so have them too.
// Postgres wants a new line between them, but finds a syntax error without one.
func skipEscapeString(s string) string {
	for {
		s = s[quoteEnd(s, true):]
		next := skipSpace(s)
		if !strings.HasPrefix(next, "'") {
			return s
		}
		s = next
	}
}

// quoteEnd returns the offset after the quote that closes the one at s[0].
func quoteEnd(s string, backslashes bool) int {
	for i := 1; i < len(s); i++ {
		switch {
		case backslashes && s[i] == '\\', s[i] == s[0] && i+1 < len(s) && s[i+1] == s[0]:
			i++
		case s[i] == s[0]:
			return i + 1
		}
	}
	return len(s)
}

// foldCase folds only ASCII, as Postgres does in UTF-8.
func foldCase(name string) string {
	for i := range len(name) {
		if isUpper(name[i]) {
			folded := append(make([]byte, 0, maxNameBytes), name...)
			for ; i < len(folded); i++ {
				if isUpper(folded[i]) {
					folded[i] |= 0x20
				}
			}
			return string(folded)
		}
	}
	return name
}

func clip(name string) string {
	if len(name) <= maxNameBytes {
		return name
	}
	return strings.ToValidUTF8(name[:maxNameBytes], "")
}
