package protocol

import (
	"encoding/hex"
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgproto3"
	"github.com/stretchr/testify/require"
)

// An exchange is some messages to send, and what to wait for then.
//
// In a script each line is a message, with - for the unnamed statement or portal, and \xNN for any byte:
//
//	Query SQL
//	Parse NAME SQL
//	Bind PORTAL STATEMENT [formats=0,1] [results=1] VALUE…
//	Describe S|P NAME, Close S|P NAME, Execute PORTAL [LIMIT]
//	CopyData LINE, CopyDone, CopyFail REASON, Sync, Flush
//
// A line such as "< 23505 Z" ends an exchange. It lists every error's SQLSTATE and every ReadyForQuery, and may name
// other messages by their type bytes.
type exchange struct {
	line     int
	messages []pgproto3.FrontendMessage
	awaited  []string
}

var escapedByte = regexp.MustCompile(`\\x[0-9a-f]{2}`)

func readScript(t *testing.T, path string) (script []exchange) {
	text, err := os.ReadFile(path)
	require.NoError(t, err)
	var next exchange
	for i, line := range strings.Split(string(text), "\n") {
		switch verb, rest, _ := strings.Cut(line, " "); verb {
		case "", "#":
		case "<":
			next.line, next.awaited = i+1, strings.Fields(rest)
			script, next = append(script, next), exchange{}
		default:
			message := parseMessage(t, verb, rest)
			require.NotNil(t, message, "%s:%d", path, i+1)
			next.messages = append(next.messages, message)
		}
	}
	require.Empty(t, next.messages, "%s ends inside an exchange", path)
	return script
}

func parseMessage(t *testing.T, verb, rest string) pgproto3.FrontendMessage {
	words := strings.Fields(rest)
	name := func(i int) string { return strings.TrimPrefix(words[i], "-") }
	switch verb {
	case "Query":
		return &pgproto3.Query{String: unescape(rest)}
	case "Parse":
		return &pgproto3.Parse{Name: name(0), Query: unescape(strings.TrimPrefix(rest[len(words[0]):], " "))}
	case "Bind":
		return parseBind(t, &pgproto3.Bind{DestinationPortal: name(0), PreparedStatement: name(1)}, words[2:])
	case "Describe":
		return &pgproto3.Describe{ObjectType: words[0][0], Name: name(1)}
	case "Close":
		return &pgproto3.Close{ObjectType: words[0][0], Name: name(1)}
	case "Execute":
		return &pgproto3.Execute{Portal: name(0), MaxRows: uint32(numbers(t, append(words, "0")[1])[0])}
	case "CopyData":
		return &pgproto3.CopyData{Data: []byte(unescape(rest) + "\n")}
	case "CopyFail":
		return &pgproto3.CopyFail{Message: rest}
	}
	return map[string]pgproto3.FrontendMessage{"CopyDone": &pgproto3.CopyDone{}, "Sync": &pgproto3.Sync{}, "Flush": &pgproto3.Flush{}}[verb]
}

func parseBind(t *testing.T, bind *pgproto3.Bind, words []string) *pgproto3.Bind {
	for _, word := range words {
		switch option, list, _ := strings.Cut(word, "="); option {
		case "formats":
			bind.ParameterFormatCodes = numbers(t, list)
		case "results":
			bind.ResultFormatCodes = numbers(t, list)
		case "NULL":
			bind.Parameters = append(bind.Parameters, nil)
		default:
			bind.Parameters = append(bind.Parameters, []byte(unescape(word)))
		}
	}
	return bind
}

func numbers(t *testing.T, list string) (values []int16) {
	for word := range strings.SplitSeq(list, ",") {
		value, err := strconv.ParseInt(word, 10, 16)
		require.NoError(t, err)
		values = append(values, int16(value))
	}
	return values
}

func unescape(text string) string {
	return escapedByte.ReplaceAllStringFunc(text, func(escape string) string {
		value, _ := hex.DecodeString(escape[2:]) // The pattern has checked it.
		return string(value)
	})
}
