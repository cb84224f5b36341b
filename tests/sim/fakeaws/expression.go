package fakeaws

import (
	"cmp"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/aws/aws-sdk-go-v2/service/dynamodb/types"
	"github.com/aws/smithy-go"
	"github.com/truora/minidyn/interpreter/language"
)

// placeholders give meaning to the #names and :values of an expression.
type placeholders struct {
	names  map[string]string
	values map[string]types.AttributeValue
}

// holds reports whether a condition, which may be nil, is true of an item.
func (p placeholders) holds(condition *string, it Item) (bool, error) {
	if condition == nil {
		return true, nil
	}
	e, err := parse(*condition, language.NewParser, (*language.Parser).ParseConditionalExpression)
	if err != nil {
		return false, err
	}
	env, err := p.environment(it, e.words)
	if err != nil {
		return false, err
	}
	result := language.Eval(e.tree, env)
	if result.Type() == language.ObjectTypeError {
		return false, invalid("%s: %s", *condition, result.Inspect())
	}
	return result == language.TRUE, nil
}

// update returns a copy of an item with an update expression applied.
func (p placeholders) update(update string, it Item) (Item, error) {
	e, err := parse(update, language.NewUpdateParser, (*language.Parser).ParseUpdateExpression)
	if err != nil {
		return nil, err
	}
	env, err := p.environment(it, e.words)
	if err != nil {
		return nil, err
	}
	if result := language.EvalUpdate(e.tree, env); result.Type() == language.ObjectTypeError {
		return nil, invalid("%s: %s", update, result.Inspect())
	}
	it = maps.Clone(it)
	for _, word := range e.words {
		name := p.name(word)
		switch v := env.Get(word).(type) {
		case *language.String:
			it[name] = &types.AttributeValueMemberS{Value: v.Value}
		case *language.Number:
			it[name] = &types.AttributeValueMemberN{Value: v.Inspect()}
		case *language.Binary:
			it[name] = &types.AttributeValueMemberB{Value: v.Value}
		case *language.Boolean:
			it[name] = &types.AttributeValueMemberBOOL{Value: v.Value}
		default:
			delete(it, name)
		}
	}
	return it, nil
}

func (p placeholders) name(word string) string { return cmp.Or(p.names[word], word) }

// environment holds the values, and those attributes of an item that words name.
func (p placeholders) environment(it Item, words []string) (*language.Environment, error) {
	env := language.NewEnvironment()
	env.Aliases = p.names
	values := make(Item, len(p.values)+len(words))
	maps.Copy(values, p.values)
	for _, word := range words {
		if v, ok := it[p.name(word)]; ok {
			values[p.name(word)] = v
		}
	}
	for name, v := range values {
		switch v := v.(type) {
		case *types.AttributeValueMemberS:
			env.Set(name, &language.String{Value: v.Value})
		case *types.AttributeValueMemberN:
			n, err := strconv.ParseFloat(v.Value, 64)
			if err != nil {
				return nil, invalid("%s: %v", name, err)
			}
			env.Set(name, &language.Number{Value: n})
		case *types.AttributeValueMemberB:
			env.Set(name, &language.Binary{Value: v.Value})
		case *types.AttributeValueMemberBOOL:
			env.Set(name, &language.Boolean{Value: v.Value})
		default:
			return nil, invalid("%s is a %T, which the fake's expressions do not take", name, v)
		}
	}
	return env, nil
}

// An expression has been parsed.
type expression[Tree any] struct {
	tree  Tree
	words []string // all that may name an attribute
}

var (
	parsed sync.Map // by text, as a program sends few
	word   = regexp.MustCompile(`[#:]?\w+`)
)

func parse[Tree any](text string, newParser func(*language.Lexer) *language.Parser, read func(*language.Parser) Tree) (expression[Tree], error) {
	known, _ := parsed.Load(text)
	e, ok := known.(expression[Tree])
	if ok {
		return e, nil
	}
	parser := newParser(language.NewLexer(text))
	if e.tree = read(parser); len(parser.Errors()) > 0 {
		return e, invalid("%s: %s", text, strings.Join(parser.Errors(), "; "))
	}
	e.words = slices.DeleteFunc(word.FindAllString(text, -1), func(w string) bool { return w[0] == ':' })
	slices.Sort(e.words)
	e.words = slices.Compact(e.words)
	parsed.Store(text, e)
	return e, nil
}

func invalid(format string, args ...any) error {
	return &smithy.GenericAPIError{Code: "ValidationException", Message: fmt.Sprintf(format, args...), Fault: smithy.FaultClient}
}
