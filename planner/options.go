package planner

import (
	"slices"
	"strconv"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/hybridproxy/hybridproxy/internal/pgerr"
	"github.com/hybridproxy/hybridproxy/internal/syntax"
)

var optionNames = []string{"commit", "partition_by", "resident_rows", "sort_by"}

// argumentText returns the value of an option or a setting, however it is spelled.
func argumentText(node *pg.Node) string {
	constant := node.GetAConst()
	switch {
	case node.GetInteger() != nil || constant.GetIval() != nil:
		return strconv.Itoa(int(node.GetInteger().GetIval() + constant.GetIval().GetIval()))
	case node.GetTypeName() != nil:
		return syntax.Last(node.GetTypeName().GetNames())
	}
	return node.GetString_().GetSval() + node.GetFloat().GetFval() + constant.GetSval().GetSval() + constant.GetFval().GetFval()
}

// takeOptions moves hybrid.* table options from the statement to the plan.
func (p *planning) takeOptions() error {
	var lists []*[]*pg.Node
	switch n := p.root.GetNode().(type) {
	case *pg.Node_CreateStmt:
		lists = append(lists, &n.CreateStmt.Options)
	case *pg.Node_CreateTableAsStmt:
		lists = append(lists, &n.CreateTableAsStmt.Into.Options)
	case *pg.Node_AlterTableStmt:
		for _, node := range n.AlterTableStmt.GetCmds() {
			command := node.GetAlterTableCmd()
			if subtype := command.GetSubtype(); subtype != pg.AlterTableType_AT_SetRelOptions && subtype != pg.AlterTableType_AT_ResetRelOptions {
				continue
			}
			list := command.GetDef().GetList()
			given := list.GetItems()
			if err := p.takeFrom(&list.Items, command.GetSubtype() == pg.AlterTableType_AT_ResetRelOptions); err != nil {
				return err
			}
			// Postgres lets RESET name anything. What is left checks the table's owner, takes its lock and gives the tag.
			if len(list.GetItems()) == 0 {
				command.Subtype, list.Items = pg.AlterTableType_AT_ResetRelOptions, given[:1]
				given[0].GetDefElem().Arg = nil
			}
		}
	}
	for _, list := range lists {
		if err := p.takeFrom(list, false); err != nil {
			return err
		}
	}
	return nil
}

func (p *planning) takeFrom(list *[]*pg.Node, reset bool) error {
	var others []*pg.Node
	for _, node := range *list {
		option := node.GetDefElem()
		if option.GetDefnamespace() != "hybrid" {
			others = append(others, node)
			continue
		}
		value := argumentText(option.GetArg())
		if option.GetDefname() == "commit" {
			value = strings.ToLower(value)
		}
		if err := checkOption(option.GetDefname(), value, reset); err != nil {
			return err
		}
		if p.plan.Options == nil {
			p.plan.Options = map[string]*string{}
		}
		if p.plan.Options[option.GetDefname()] = &value; reset {
			p.plan.Options[option.GetDefname()] = nil
		}
	}
	*list = others
	return nil
}

func checkOption(name, value string, reset bool) error {
	invalid := pgerr.New(pgerr.InvalidParameterValue, "invalid value for option \"hybrid.%s\": %q", name, value)
	rows, err := strconv.ParseInt(value, 10, 64)
	switch {
	case !slices.Contains(optionNames, name):
		return pgerr.New(pgerr.InvalidParameterValue, "unrecognized parameter \"hybrid.%s\"", name).
			WithHint("There are hybrid.commit, hybrid.partition_by, hybrid.resident_rows and hybrid.sort_by.")
	case reset:
	case name == "commit" && !slices.Contains(settings["hybrid.commit"], value):
		return invalid.WithHint("Available values: log, lake.")
	case name == "resident_rows" && (err != nil || rows < -1):
		return invalid.WithHint("Give a number of rows, or -1 to keep all rows in Postgres.")
	}
	return nil
}

// blankOptions returns a CREATE TABLE with its hybrid.* options overwritten by one that Postgres ignores. The library
// misprints many forms of this statement, USING beside WITH among them, so its text is kept.
func (s Statement) blankOptions() string {
	const ignored = "oids=false"
	var text strings.Builder
	done := s.Start
	for _, node := range s.node.GetCreateStmt().GetOptions() {
		if option := node.GetDefElem(); option.GetDefnamespace() == "hybrid" {
			start := int(option.GetLocation())
			rest := s.source[start:]
			for rest != "" && rest[0] != ',' && rest[0] != ')' {
				_, rest = cutToken(rest, true)
				rest = skipSpace(rest)
			}
			text.WriteString(s.source[done:start] + ignored)
			done = len(s.source) - len(rest)
		}
	}
	return text.String() + s.source[done:s.End]
}
