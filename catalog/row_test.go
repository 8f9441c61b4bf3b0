package catalog

import (
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/hybridproxy/hybridproxy/internal/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

func TestImagesAndArraysMatchPostgres(t *testing.T) {
	conn, err := pgx.Connect(t.Context(), testenv.Database(t))
	require.NoError(t, err)
	defer conn.Close(t.Context())
	pieces := rapid.SliceOfN(rapid.SampledFrom([]string{`"`, `\`, "(", ")", "{", "}", ",", " ", "\n", "\t", "a", "é", "NULL"}), 0, 4)
	rapid.Check(t, func(t *rapid.T) {
		row, values := make(Row, 3), make([]*string, 3)
		for i := range row {
			if row[i].Null = rapid.Bool().Draw(t, "null"); !row[i].Null {
				row[i].Text = strings.Join(pieces.Draw(t, "text"), "")
				values[i] = &row[i].Text
			}
		}
		var (
			image    string
			elements []*string
		)
		require.NoError(t, conn.QueryRow(t.Context(), "SELECT ROW($1::text, $2::text, $3::text)::text, $4::text::text[]",
			values[0], values[1], values[2], row.Array()).Scan(&image, &elements))
		require.Equal(t, image, row.Image())
		require.Equal(t, values, elements)
		parsed, err := ParseRow(image, len(row))
		require.NoError(t, err)
		require.Equal(t, row, parsed)
	})
}

func TestDamagedImagesAreRefused(t *testing.T) {
	for _, image := range []string{"", "(1,2", "1,2)", "(1)", "(1,2,3)", `(1,"2)`, `(1,"2"3)`} {
		_, err := ParseRow(image, 2)
		require.Error(t, err, image)
	}
}
