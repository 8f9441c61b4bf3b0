package engine

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/lake"
	"github.com/hybridproxy/hybridproxy/internal/lake/cell"
	"github.com/hybridproxy/hybridproxy/internal/trino"
	"github.com/hybridproxy/hybridproxy/rewrite"
)

type onTrino struct {
	lake   *lake.Lake
	client *trino.Client
}

// Trino returns an engine that runs scans on Trino, each over private catalog rows. Closing it leaves client open.
func Trino(l *lake.Lake, client *trino.Client) Engine { return onTrino{l, client} }

func (onTrino) Dialect() rewrite.Dialect { return rewrite.Trino }

func (onTrino) Close() error { return nil }

func (e onTrino) Scan(ctx context.Context, scan rewrite.Scan, deltas map[int64]catalog.Delta, emit func(catalog.Row) error) (err error) {
	var database string
	for _, delta := range deltas {
		database = delta.Table.Database
	}
	workspace, tables := e.lake.Workspace(database), overlays{}
	defer workspace.Close(ctx)
	defer tables.discard(ctx)
	if err := tables.lay(ctx, e.lake, scan, deltas, workspace.Folder()); err != nil {
		return err
	}
	if err := tables.checkInPlace(ctx, e.lake, scan); err != nil {
		return err
	}
	names := map[int64]string{}
	for id, draft := range tables {
		if names[id], err = workspace.Share(ctx, draft); err != nil {
			return err
		}
	}
	selects := make([]string, len(scan.Inputs))
	for i, input := range scan.Inputs {
		selects[i] = rewrite.SelectLakeTable(e.client.Private(names[input.Table.ID]), tables[input.Table.ID].Fields(input.Columns))
	}
	return trinoError(e.client.Query(ctx, rewrite.WithInputs(rewrite.Trino, scan, selects), func(values []any) (err error) {
		if err := checkWidth(scan, len(values)); err != nil {
			return err
		}
		row := make(catalog.Row, len(values))
		for i, value := range values {
			if row[i].Null = value == nil; !row[i].Null {
				if row[i].Text, err = trinoText(value, scan.Columns[i]); err != nil {
					return err
				}
			}
		}
		return emit(row)
	}))
}

func trinoText(value any, wanted catalog.Type) (string, error) {
	switch value := value.(type) {
	case string: // Decimals and UUIDs arrive as strings too, spelled as in Postgres.
		return value, nil
	case bool:
		return cell.BooleanText(value), nil
	case int64:
		return strconv.FormatInt(value, 10), nil
	case []byte:
		return cell.BinaryText(value), nil
	case float64:
		if wanted.Kind() == catalog.Float {
			// The client read a real's digits as a double. Rounding that again could end on a neighbour.
			value, _ = strconv.ParseFloat(strconv.FormatFloat(value, 'g', -1, 64), 32)
		}
		return floatText(value, wanted), nil
	case time.Time:
		if kind := wanted.Kind(); cell.IsTemporal(kind) {
			return cell.MomentText(kind, value), nil
		}
	}
	return "", fmt.Errorf("the scan returned a %T for Postgres type %d", value, wanted.OID)
}

func trinoError(err error) error {
	failure, answered := errors.AsType[*trino.Error](err)
	if !answered {
		return err
	}
	switch cause := strings.ToLower(failure.Message); {
	case failure.Name == "DIVISION_BY_ZERO" || strings.HasPrefix(cause, divisionByZeroMessage):
		return divisionByZero()
	case failure.Name == "SUBQUERY_MULTIPLE_ROWS":
		return tooManyRows()
	case failure.Name == "NUMERIC_VALUE_OUT_OF_RANGE" || strings.HasPrefix(cause, outOfRangeMessage),
		strings.HasPrefix(cause, "cannot cast double") || strings.HasPrefix(cause, "cannot cast real"):
		return outOfRange(failure.Message)
	default:
		return err
	}
}
