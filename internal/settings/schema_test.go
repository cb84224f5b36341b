package settings

import (
	"encoding/json"
	"flag"
	"go/ast"
	"go/parser"
	gotoken "go/token"
	"os"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"go.yaml.in/yaml/v4"
)

const schemaFile = "../../regen.schema.json"

var update = flag.Bool("update", false, "rewrite regen.schema.json")

type object = map[string]any

// A generator derives the schema from the tags and comments in settings.go.
type generator struct {
	comments map[string]string // by "Type.Field"
}

func newGenerator(t *testing.T) generator {
	file, err := parser.ParseFile(gotoken.NewFileSet(), "settings.go", nil, parser.ParseComments)
	if err != nil {
		t.Fatal(err)
	}
	g := generator{comments: map[string]string{}}
	for node := range ast.Preorder(file) {
		if spec, ok := node.(*ast.TypeSpec); ok {
			for _, f := range spec.Type.(*ast.StructType).Fields.List {
				g.comments[spec.Name.Name+"."+f.Names[0].Name] = strings.Join(strings.Fields(f.Doc.Text()), " ")
			}
		}
	}
	return g
}

func (g generator) object(t reflect.Type, top bool) object {
	properties, schema := object{}, object{"type": "object", "additionalProperties": false}
	var required []string
	for _, f := range fields(t) {
		name := t.Field(f.index).Name
		property := g.value(f.typ, f)
		if types, ok := property["type"].(string); ok && top {
			property["type"] = []string{types, "null"}
		}
		property["description"] = strings.Replace(g.comments[t.Name()+"."+name], name, f.key, 1)
		properties[f.key] = property
		if f.required {
			required = append(required, f.key)
			schema["required"] = required
		}
	}
	schema["properties"] = properties
	if first := fields(t)[0]; first.short {
		return object{"anyOf": []object{g.value(first.typ, first), schema}}
	}
	return schema
}

func (g generator) value(t reflect.Type, f field) object {
	leaf := f.format.parse != nil
	ref := func(name string) object { return object{"$ref": "#/$defs/" + name} }
	switch kind := t.Kind(); {
	case kind == reflect.Pointer:
		return g.value(t.Elem(), f)
	case kind == reflect.Map:
		return object{"type": "object", "additionalProperties": g.value(t.Elem(), f)}
	case kind == reflect.Slice && leaf:
		return ref("list")
	case kind == reflect.Slice:
		return object{"type": "array", "items": g.value(t.Elem(), f)}
	case !leaf:
		return g.object(t, false)
	case f.format.choices != nil:
		return object{"enum": f.format.choices}
	case f.format.fromEnv:
		return object{"type": "string", "pattern": wholeVariable.String()}
	case t == reflect.TypeFor[time.Duration]():
		return ref("duration")
	case kind == reflect.Bool:
		return ref("boolean")
	case kind == reflect.Int64:
		return ref("size")
	case kind == reflect.Int:
		return ref("count")
	default:
		return ref("text")
	}
}

func (g generator) schema() object {
	orVariable := func(plain object) object {
		return object{"anyOf": []object{plain, {"type": "string", "pattern": `\$\{`}}}
	}
	number := func(pattern string, examples ...any) object {
		return orVariable(object{"type": []string{"number", "string"}, "minimum": 0, "pattern": pattern, "examples": examples})
	}
	text := object{"$ref": "#/$defs/text"}
	schema := g.object(reflect.TypeFor[Settings](), true)
	schema["$schema"] = "https://json-schema.org/draft/2020-12/schema"
	schema["title"] = "regen.yaml"
	schema["$defs"] = object{
		"text":     object{"type": []string{"string", "number", "boolean"}},
		"list":     object{"anyOf": []object{{"type": "array", "items": text}, text}},
		"boolean":  orVariable(object{"enum": []any{true, false, "yes", "no", "on", "off"}}),
		"count":    orVariable(object{"type": "integer", "minimum": 1}),
		"duration": number(`^([0-9.]+ *[A-Za-z]+ *)+$|^[0-9.]+$`, 60, "90s", "1h30m", "7d"),
		"size":     number(`^[0-9.]+ *[A-Za-z]*$`, "16MiB", "1GB"),
	}
	return schema
}

func TestTheSchemaIsThatOfTheTypes(t *testing.T) {
	want, err := json.MarshalIndent(newGenerator(t).schema(), "", "  ")
	if err != nil {
		t.Fatal(err)
	}
	want = append(want, '\n')
	if *update {
		if err := os.WriteFile(schemaFile, want, 0o644); err != nil {
			t.Fatal(err)
		}
	}
	if read(t, schemaFile) != string(want) {
		t.Error(`regen.schema.json is out of date: run "go test ./internal/settings -update"`)
	}
}

func validate(t *testing.T, text string) error {
	t.Helper()
	schema, err := jsonschema.NewCompiler().Compile(schemaFile)
	if err != nil {
		t.Fatal(err)
	}
	var value any
	if err := yaml.Unmarshal([]byte(text), &value); err != nil {
		t.Fatal(err)
	}
	return schema.Validate(value)
}

func TestTheSchemaJudgesFiles(t *testing.T) {
	if err := validate(t, read(t, "testdata/full.yaml")); err != nil {
		t.Error(err)
	}
	for _, bad := range []string{
		"orygin: x", "lease: soon", "lease: -1", "admin_token: plain", "routes: [{revalidate: 5}]",
		"routes: [{match: /a, idempotency: true}]", "webhooks: {a: {scheme: md5, secret: '${A}'}}",
	} {
		if validate(t, bad) == nil {
			t.Errorf("the schema accepts %q", bad)
		}
	}
}
