package exports

import (
	"flag"
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

var rewrite = flag.Bool("rewrite", false, "add the names that are new to testdata/names.golden")

const module = "github.com/hybridproxy/hybridproxy/"

// Rewriting only adds lines, so that no name can go, or change its type, without an edit by hand.
func TestExportedNamesStay(t *testing.T) {
	const golden = "testdata/names.golden"
	text, err := os.ReadFile(golden)
	require.NoError(t, err)
	pinned, exported := strings.FieldsFunc(string(text), func(r rune) bool { return r == '\n' }), exportedNames(t)
	if *rewrite {
		pinned = slices.Compact(slices.Sorted(slices.Values(slices.Concat(pinned, exported))))
		require.NoError(t, os.WriteFile(golden, []byte(strings.Join(pinned, "\n")+"\n"), 0o644))
	}
	require.Empty(t, without(pinned, exported), "these are gone or have changed, which breaks programs that use them")
	require.Empty(t, without(exported, pinned), "these are new: export them only if a user needs them, and then run with -rewrite")
}

func without(lines, others []string) []string {
	return slices.DeleteFunc(slices.Clone(lines), func(line string) bool { return slices.Contains(others, line) })
}

func exportedNames(t *testing.T) (lines []string) {
	list := exec.Command("go", "list", "-export", "-f", "{{.ImportPath}} {{.Name}} {{.Export}}", module+"...")
	list.Stderr = os.Stderr
	output, err := list.Output()
	require.NoError(t, err)
	for line := range strings.Lines(string(output)) {
		fields := strings.Fields(line)
		if len(fields) < 3 || fields[1] == "main" || strings.Contains(fields[0], "/internal/") || strings.HasPrefix(fields[0], module+"conformance") {
			continue
		}
		open := func(string) (io.ReadCloser, error) { return os.Open(fields[2]) }
		pkg, err := importer.ForCompiler(token.NewFileSet(), "gc", open).Import(fields[0])
		require.NoError(t, err)
		for _, name := range pkg.Scope().Names() {
			if object := pkg.Scope().Lookup(name); object.Exported() {
				lines = append(lines, describe(pkg.Name()+"."+name, object)...)
			}
		}
	}
	return lines
}

func describe(name string, object types.Object) []string {
	switch object := object.(type) {
	case *types.Const:
		return []string{fmt.Sprintf("%s const %s", name, spell(object.Type()))}
	case *types.TypeName:
		return describeType(name, types.Unalias(object.Type()))
	}
	return []string{name + " " + spell(object.Type())}
}

func describeType(name string, t types.Type) (lines []string) {
	receiver := types.Type(types.NewPointer(t))
	switch underlying := t.Underlying().(type) {
	case *types.Struct:
		lines = append(lines, name+" struct")
		for field := range underlying.Fields() {
			if field.Exported() {
				lines = append(lines, fmt.Sprintf("%s.%s %s", name, field.Name(), spell(field.Type())))
			}
		}
	case *types.Interface: // A new method would break those who implement it.
		lines, receiver = append(lines, fmt.Sprintf("%s interface of %d methods", name, underlying.NumMethods())), t
	default:
		lines = append(lines, name+" type "+spell(underlying))
	}
	for method := range types.NewMethodSet(receiver).Methods() {
		if method.Obj().Exported() {
			lines = append(lines, fmt.Sprintf("%s.%s %s", name, method.Obj().Name(), spell(method.Type())))
		}
	}
	return lines
}

// spell leaves out the names of parameters, which no caller depends on.
func spell(t types.Type) string {
	signature, isFunction := t.(*types.Signature)
	if !isFunction {
		return types.TypeString(t, (*types.Package).Name)
	}
	list := func(tuple *types.Tuple) string {
		var parts []string
		for variable := range tuple.Variables() {
			parts = append(parts, spell(variable.Type()))
		}
		return strings.Join(parts, ", ")
	}
	dots := map[bool]string{true: "..."}[signature.Variadic()]
	return fmt.Sprintf("func(%s%s) (%s)", list(signature.Params()), dots, list(signature.Results()))
}
