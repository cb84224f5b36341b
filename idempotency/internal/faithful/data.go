package faithful

import (
	"context"
	"reflect"
	"slices"
	"strings"
)

// Prefixes of import paths.
const (
	awsSDK = "github.com/aws/aws-sdk-go-v2/"
	openAI = "github.com/openai/openai-go"
)

// isMachinery reports whether t is known to serve the program rather than to
// describe a piece of work. Types are named so as not to import their packages.
func isMachinery(t reflect.Type) bool {
	if t.Kind() == reflect.Interface {
		return t.Implements(reflect.TypeFor[context.Context]()) || t.PkgPath() == "sync"
	}
	switch t.PkgPath() {
	case "sync", "sync/atomic", "context":
		return true
	case "log", "log/slog":
		return t.Name() == "Logger"
	case "net/http":
		return t.Name() == "Client"
	case "database/sql":
		return t.Name() == "DB"
	case "github.com/aws/smithy-go/middleware":
		return t.Name() == "Metadata"
	case "google.golang.org/protobuf/internal/impl":
		return t.Name() == "MessageState"
	}
	return false
}

// exempt reports whether nothing is lost when JSON drops the field f of owner.
// The outer types are those being asked about already.
func exempt(owner reflect.Type, f reflect.StructField, outer []reflect.Type) bool {
	switch f.Name {
	case "_":
		return true
	case "sizeCache", "unknownFields", "weakFields":
		if isMessage(owner) {
			return true
		}
	}
	if owner.Name() == "ChatCompletionAccumulator" && strings.HasPrefix(owner.PkgPath(), openAI) && !f.IsExported() {
		return true // its place in the stream, beside the reply that it embeds
	}
	return f.Tag.Get("json") == "-" || dataless(f.Type, outer)
}

func isMessage(t reflect.Type) bool {
	return reflect.PointerTo(t).Implements(reflect.TypeFor[interface{ ProtoMessage() }]())
}

// dataless reports whether t has no room for data.
func dataless(t reflect.Type, outer []reflect.Type) bool {
	if t.Size() == 0 || isMachinery(t) {
		return true
	}
	if slices.Contains(outer, t) {
		return false
	}
	switch t.Kind() {
	case reflect.Func, reflect.Chan:
		return true
	case reflect.Pointer, reflect.Slice, reflect.Array, reflect.Map:
		// A set is data, though its elements are none.
		return (t.Elem().Size() > 0 || isMachinery(t.Elem())) && dataless(t.Elem(), append(outer, t))
	case reflect.Struct:
		for f := range t.Fields() {
			if !exempt(t, f, append(outer, t)) {
				return false
			}
		}
		return true
	default:
		return false
	}
}

// holdsData reports whether v, which JSON drops, differs from its zero value in
// more than machinery. It follows no pointer, so it meets no cycle.
func holdsData(v reflect.Value) bool {
	if v.IsZero() {
		return false
	}
	switch v.Kind() {
	case reflect.Slice, reflect.Map:
		return v.Len() > 0
	case reflect.Interface:
		// Which type it holds is data, even if the type is an empty struct.
		t := v.Elem().Type()
		return t.Size() == 0 && !isMachinery(t) || !dataless(t, nil)
	case reflect.Struct:
		for f, value := range v.Fields() {
			if !exempt(v.Type(), f, nil) && holdsData(value) {
				return true
			}
		}
		return false
	default:
		return true
	}
}

// oftenEmpty reports whether f, which can't come back, is part of a common type
// that users can't change and that mostly does without it. Its value then decides.
func oftenEmpty(f field) bool {
	switch pkg := f.owner.PkgPath(); {
	case pkg == "net/url":
		return f.Name == "User"
	case strings.HasPrefix(pkg, openAI):
		return f.owner.Name() == "metadata" // a request's extra fields
	case strings.HasPrefix(pkg, awsSDK):
		// A union or a document, such as the Attributes of a PutItemOutput.
		t := f.Type
		for t.Name() == "" && (t.Kind() == reflect.Slice || t.Kind() == reflect.Map) {
			t = t.Elem()
		}
		return t.Kind() == reflect.Interface && strings.HasPrefix(t.PkgPath(), awsSDK)
	default:
		return f.Tag.Get("protobuf_oneof") != "" || f.Name == "extensionFields" && isMessage(f.owner)
	}
}
