package cell_test

import (
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/lake/cell"
	"github.com/hybridproxy/hybridproxy/internal/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

// Postgres prints and sorts random values. Their cells must print and sort alike.
func TestCellsAgreeWithPostgres(t *testing.T) {
	conn, err := pgx.Connect(t.Context(), testenv.Postgres(t))
	require.NoError(t, err)
	defer func() { require.NoError(t, conn.Close(t.Context())) }()
	_, err = conn.Exec(t.Context(), "SET TimeZone = 'UTC'; SET DateStyle = 'ISO'; SET extra_float_digits = 1")
	require.NoError(t, err)

	random := rand.New(rand.NewPCG(3, 4))
	float := func(bits, maxExponent int) func() string {
		return func() string {
			switch random.IntN(3) {
			case 0: // Short decimals are the ones that may lie halfway between two floats.
				return fmt.Sprintf("%de%d", random.IntN(2000)-1000, random.IntN(42)-12)
			case 1:
				return strconv.FormatFloat(math.Ldexp(1, random.IntN(2*maxExponent)-maxExponent), 'g', -1, bits)
			default:
				return strconv.FormatFloat(math.Ldexp(2*random.Float64()-1, random.IntN(160)-60), 'g', -1, bits)
			}
		}
	}
	day := func() string { return fmt.Sprint("J", 1721426+random.IntN(3652059)) }
	clock := func() string {
		return fmt.Sprintf("%d:%d:%.*f", random.IntN(24), random.IntN(60), random.IntN(7), 59*random.Float64())
	}
	decimal := func(digits, scale int) func() string {
		return func() string {
			whole := fmt.Sprintf("%d%019d%019d", 1+random.IntN(9), random.Int64(), random.Int64())[:1+random.IntN(digits)]
			return fmt.Sprintf("%s%se-%d", strings.Repeat("-", random.IntN(2)), whole, scale)
		}
	}
	for name, c := range map[string]struct {
		cell.Type
		draw func() string
	}{
		"int8":           {cell.Long, func() string { return fmt.Sprint(int64(random.Uint64()) >> random.IntN(64)) }},
		"float4":         {cell.Type{Kind: catalog.Float}, float(32, 127)},
		"float8":         {cell.Type{Kind: catalog.Double}, float(64, 1023)},
		"numeric(18,18)": {cell.Type{Kind: catalog.Decimal, Precision: 18, Scale: 18}, decimal(18, 18)},
		"numeric(38,5)":  {cell.Type{Kind: catalog.Decimal, Precision: 38, Scale: 5}, decimal(38, 5)},
		"date":           {cell.Type{Kind: catalog.Date}, day},
		"time":           {cell.Type{Kind: catalog.Time}, clock},
		"timestamp":      {cell.Type{Kind: catalog.Timestamp}, func() string { return day() + " " + clock() }},
		"timestamptz":    {cell.Type{Kind: catalog.TimestampTZ}, func() string { return day() + " " + clock() }},
	} {
		inputs := make([]string, 20_000)
		for i := range inputs {
			inputs[i] = c.draw()
		}
		rows, err := conn.Query(t.Context(), "SELECT v::text FROM (SELECT DISTINCT unnest($1::text[])::"+name+" AS v) AS d ORDER BY d.v", inputs)
		require.NoError(t, err)
		texts, err := pgx.CollectRows(rows, pgx.RowTo[string])
		require.NoError(t, err)
		require.Greater(t, len(texts), len(inputs)/3)
		previous := ""
		for _, text := range texts {
			encoded, regular := c.AppendText(nil, text)
			require.True(t, regular, "%s %s", name, text)
			require.Equal(t, text, c.Text(string(encoded)), name)
			require.Negative(t, cmp.Compare(previous, string(encoded)), "%s %s", name, text)
			previous = string(encoded)
		}
	}
}
