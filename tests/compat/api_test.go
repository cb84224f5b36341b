package compat

import (
	"bytes"
	"encoding/json"
	"flag"
	"fmt"
	"go/types"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v4"
	"golang.org/x/tools/go/packages"

	"github.com/regen/regen/internal/cli"
)

var update = flag.Bool("update", false, "record what is new; nothing recorded is removed or rewritten")

const (
	root   = "../../"
	module = "github.com/regen/regen/"
)

func TestNamesAreKept(t *testing.T) {
	for file, list := range map[string]func(*testing.T) []string{
		"go.txt": goNames, "flags.txt": flagNames, "settings.txt": settingNames, "routes.txt": routeNames, "stack.txt": stackNames,
	} {
		t.Run(file, func(t *testing.T) {
			t.Parallel()
			path, now := "testdata/"+file, list(t)
			data, err := os.ReadFile(path)
			if err != nil && !*update {
				t.Fatal(err)
			}
			recorded := strings.FieldsFunc(string(data), func(r rune) bool { return r == '\n' || r == '\r' })
			for _, line := range recorded {
				if !slices.Contains(now, line) {
					t.Errorf("removed or changed, which breaks those who use it: %s", line)
				}
			}
			for _, line := range now {
				if !slices.Contains(recorded, line) && !*update {
					t.Errorf("new, and kept for ever once released (record it with -update): %s", line)
				}
			}
			if *update {
				all := slices.Compact(slices.Sorted(slices.Values(slices.Concat(recorded, now))))
				must(t, os.WriteFile(path, []byte(strings.Join(all, "\n")+"\n"), 0o644))
			}
		})
	}
}

// goNames gives a line to each thing that a program can depend on. An interface
// has one line for all its methods, as adding one breaks those who implement it.
func goNames(t *testing.T) (lines []string) {
	mode := packages.NeedName | packages.NeedTypes
	pkgs, err := packages.Load(&packages.Config{Mode: mode, Dir: root}, "./isr/...", "./ddbmodel/...", "./idempotency/...")
	must(t, err)
	for _, pkg := range pkgs {
		if len(pkg.Errors) > 0 {
			t.Fatal(pkg.Errors)
		}
		if strings.Contains(pkg.PkgPath, "/internal/") {
			continue
		}
		add := func(format string, args ...any) {
			lines = append(lines, strings.TrimPrefix(pkg.PkgPath, module)+": "+fmt.Sprintf(format, args...))
		}
		for _, name := range pkg.Types.Scope().Names() {
			if object := pkg.Types.Scope().Lookup(name); object.Exported() {
				describe(object, add)
			}
		}
	}
	return lines
}

func describe(object types.Object, add func(format string, args ...any)) {
	name := object.Name()
	switch object := object.(type) {
	case *types.Const:
		add("const %s %s = %s", name, spell(object.Type()), object.Val().ExactString())
	case *types.TypeName:
		if fields, ok := object.Type().Underlying().(*types.Struct); ok {
			add("type %s struct", spell(object.Type()))
			for i := range fields.NumFields() {
				if f := fields.Field(i); f.Exported() {
					add("%s", strings.TrimSpace(fmt.Sprintf("field %s.%s %s %s", name, f.Name(), spell(f.Type()), fields.Tag(i))))
				}
			}
		} else {
			add("type %s %s", spell(object.Type()), spell(object.Type().Underlying()))
		}
		for method := range types.NewMethodSet(types.NewPointer(object.Type())).Methods() {
			if method.Obj().Exported() {
				add("method %s.%s %s", name, method.Obj().Name(), spell(method.Type()))
			}
		}
	default:
		add("%s %s", name, spell(object.Type()))
	}
}

func spell(typ types.Type) string { return types.TypeString(typ, (*types.Package).Name) }

// flagNames reads the commands and their flags from their help.
func flagNames(t *testing.T) (lines []string) {
	commandLine, flagLine := regexp.MustCompile(`(?m)^([a-z]+)\t`), regexp.MustCompile(`(?m)^  (?:-\w, |    )(--[\w-]+)`)
	output := func(args ...string) string {
		var out bytes.Buffer
		if code := cli.Run(t.Context(), args, &out, &out); code != 0 {
			t.Fatalf("regen %v: exit %d: %s", args, code, &out)
		}
		return out.String()
	}
	var visit func(command ...string)
	visit = func(command ...string) {
		name := strings.Join(append([]string{"regen"}, command...), " ")
		lines = append(lines, name)
		for _, match := range flagLine.FindAllStringSubmatch(output(slices.Concat(command, []string{"--help"})...), -1) {
			lines = append(lines, name+" "+match[1])
		}
		for _, match := range commandLine.FindAllStringSubmatch(output(slices.Concat([]string{"__complete"}, command, []string{""})...), -1) {
			if match[1] != "help" {
				visit(slices.Concat(command, match[1:])...)
			}
		}
	}
	visit()
	return lines
}

// settingNames lists the keys of regen.yaml's schema, each with its place there.
func settingNames(t *testing.T) (lines []string) {
	var walk func(at string, node any)
	walk = func(at string, node any) {
		switch node := node.(type) {
		case []any:
			for _, child := range node {
				walk(at, child)
			}
		case map[string]any:
			for key, child := range node {
				named, _ := child.(map[string]any)
				if key != "properties" && key != "$defs" {
					walk(at, child)
					continue
				}
				for name, child := range named {
					if key == "properties" {
						lines = append(lines, at+name)
					}
					walk(at+name+".", child)
				}
			}
		}
	}
	var schema any
	must(t, json.Unmarshal(read(t, root+"regen.schema.json"), &schema))
	walk("", schema)
	return lines
}

func routeNames(t *testing.T) (lines []string) {
	var api struct{ Paths map[string]map[string]any }
	must(t, yaml.Unmarshal(read(t, root+"openapi.yaml"), &api))
	for path, operations := range api.Paths {
		for method := range operations {
			if method != "parameters" {
				lines = append(lines, path+" "+strings.ToUpper(method))
			}
		}
	}
	return lines
}

// stackNames lists the template's parameters, with the values that each allows, and its outputs.
func stackNames(t *testing.T) (lines []string) {
	var template struct {
		Parameters map[string]struct {
			Allowed []string `yaml:"AllowedValues"`
		} `yaml:"Parameters"`
		Outputs map[string]any `yaml:"Outputs"`
	}
	must(t, yaml.Unmarshal(read(t, root+"template.yaml"), &template))
	for name, p := range template.Parameters {
		lines = append(lines, "parameter "+name)
		for _, value := range p.Allowed {
			lines = append(lines, "parameter "+name+"="+value)
		}
	}
	for name := range template.Outputs {
		lines = append(lines, "output "+name)
	}
	return lines
}

func read(t *testing.T, path string) []byte {
	t.Helper()
	data, err := os.ReadFile(path)
	must(t, err)
	return data
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
