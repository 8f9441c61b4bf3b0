package lake

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/apache/iceberg-go"
	"github.com/apache/iceberg-go/table"

	"github.com/hybridproxy/hybridproxy/catalog"
	"github.com/hybridproxy/hybridproxy/internal/lake/datafile"
)

// A version says in its metadata how its rows are sorted and which fields tell them apart. So compaction needs nothing
// from Postgres, whose idea of the table may be ahead of the lake's.
const (
	keyProperty   = "hybrid.key-field-ids"
	bloomProperty = "write.parquet.bloom-filter-enabled.column."
)

// sortBy returns the positions of the fields by which files are sorted.
func (l *layout) sortBy() []int {
	if len(l.table.SortBy) > 0 {
		return l.table.SortBy
	}
	return l.table.Key
}

func (l *layout) sortOrder() (table.SortOrder, error) {
	if len(l.sortBy()) == 0 {
		return table.UnsortedSortOrder, nil
	}
	var fields []table.SortField
	for _, position := range l.sortBy() {
		fields = append(fields, table.SortField{
			SourceIDs: []int{l.fields[position].ID}, Transform: iceberg.IdentityTransform{}, Direction: table.SortASC, NullOrder: table.NullsFirst,
		})
	}
	return table.NewSortOrder(table.InitialSortOrderID, fields)
}

func (l *layout) keyProperties() iceberg.Properties {
	if len(l.table.Key) == 0 {
		return nil
	}
	properties, ids := iceberg.Properties{}, []string{}
	for _, field := range l.fieldsOf(l.table.Key) {
		if ids = append(ids, strconv.Itoa(field.ID)); field.TakesBloom() {
			properties[bloomProperty+field.Name] = "true"
		}
	}
	properties[keyProperty] = strings.Join(ids, ",")
	return properties
}

// arrange gives the next version the layout's sort order and key, and says whether they differ from those before.
func (l *layout) arrange(builder *table.MetadataBuilder, before table.Metadata) (changed bool, err error) {
	order, err := l.sortOrder()
	if err != nil {
		return false, err
	}
	stated, wanted := maps.Clone(before.Properties()), l.keyProperties()
	maps.DeleteFunc(stated, func(name, _ string) bool { return name != keyProperty && !strings.HasPrefix(name, bloomProperty) })
	if maps.Equal(stated, wanted) && slices.Equal(sourcesOf(order), sourcesOf(before.SortOrder())) {
		return false, nil
	}
	return true, cmp.Or(
		builder.AddSortOrder(&order), builder.SetDefaultSortOrderID(-1),
		builder.RemoveProperties(slices.Collect(maps.Keys(stated))), builder.SetProperties(wanted))
}

func sourcesOf(order table.SortOrder) (ids []int) {
	for _, field := range order.Fields() {
		ids = append(ids, field.SourceID())
	}
	return ids
}

// storedLayout lays out a version by its own account. Every field counts as a column, sidecars too.
func storedLayout(v *version) (*layout, error) {
	_, name := folderOf(v.location)
	l, positions := &layout{table: &catalog.Table{Name: name}}, map[string]int{}
	for position, stored := range v.metadata.CurrentSchema().Fields() {
		field, known := datafile.FieldOf(stored)
		if !known {
			return nil, fmt.Errorf("%s has a column of type %s", v.location, stored.Type)
		}
		l.fields, l.sidecars, positions[strconv.Itoa(field.ID)] = append(l.fields, field), append(l.sidecars, 0), position
	}
	l.table.Columns = make([]catalog.Column, len(l.fields))
	for id := range strings.FieldsFuncSeq(v.metadata.Properties()[keyProperty], func(r rune) bool { return r == ',' }) {
		position, present := positions[id]
		if !present {
			return nil, fmt.Errorf("%s lacks field %s of its key", v.location, id)
		}
		l.table.Key = append(l.table.Key, position)
	}
	for _, id := range sourcesOf(v.metadata.SortOrder()) {
		l.table.SortBy = append(l.table.SortBy, positions[strconv.Itoa(id)])
	}
	return l, nil
}
