// Package rules holds requests to the buf.validate rules of their proto files.
//
// protovalidate is the judge, and words every refusal. But its set-up takes longer than a small fit's
// solve, so a message that plainly keeps the few kinds of rule that the API uses never reaches it.
package rules

import (
	"math"
	"regexp"
	"sync"
	"unicode/utf8"

	"buf.build/gen/go/bufbuild/protovalidate/protocolbuffers/go/buf/validate"
	"buf.build/go/protovalidate"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
)

// Validate returns what protovalidate.Validate would.
func Validate(message proto.Message) error {
	if plainlyValid(message.ProtoReflect()) {
		return nil
	}
	return protovalidate.Validate(message)
}

// plainlyValid is false for a breach, and for any rule that it does not know.
func plainlyValid(m protoreflect.Message) bool {
	if proto.HasExtension(m.Descriptor().Options(), validate.E_Message) {
		return false
	}
	oneofs, fields := m.Descriptor().Oneofs(), m.Descriptor().Fields()
	for k := range oneofs.Len() {
		if oneof := oneofs.Get(k); m.WhichOneof(oneof) == nil && proto.HasExtension(oneof.Options(), validate.E_Oneof) {
			return false
		}
	}
	for k := range fields.Len() {
		if !fieldIsValid(m, fields.Get(k)) {
			return false
		}
	}
	return true
}

func fieldIsValid(m protoreflect.Message, field protoreflect.FieldDescriptor) bool {
	rules, _ := proto.GetExtension(field.Options(), validate.E_Field).(*validate.FieldRules)
	if !m.Has(field) && (field.HasPresence() || rules.GetRequired()) {
		return !rules.GetRequired()
	}
	value := m.Get(field)
	for kind, typed := range rules.ProtoReflect().Range {
		switch kind.Name() {
		case "required":
		case "int32", "int64", "double", "string", "enum", "repeated":
			for rule, bound := range typed.Message().Range {
				if field.Message() != nil && !field.IsList() || !keeps(field, rule.Name(), value, bound) {
					return false
				}
			}
		default:
			return false
		}
	}
	switch {
	case field.IsMap():
		return value.Map().Len() == 0
	case field.Message() == nil:
		return true
	case field.IsList():
		for k := range value.List().Len() {
			if !plainlyValid(value.List().Get(k).Message()) {
				return false
			}
		}
		return true
	}
	return plainlyValid(value.Message())
}

func keeps(field protoreflect.FieldDescriptor, rule protoreflect.Name, v, bound protoreflect.Value) bool {
	switch rule {
	case "gt":
		return number(v) > number(bound)
	case "gte":
		return number(v) >= number(bound)
	case "lt":
		return number(v) < number(bound)
	case "lte":
		return number(v) <= number(bound)
	case "finite":
		return math.Abs(number(v)) <= math.MaxFloat64
	case "min_len":
		return uint64(utf8.RuneCountInString(v.String())) >= bound.Uint()
	case "max_len":
		return uint64(len(v.String())) <= bound.Uint()
	case "pattern":
		return matches(bound.String(), v.String())
	case "max_items":
		return uint64(v.List().Len()) <= bound.Uint()
	case "defined_only":
		return field.Enum().Values().ByNumber(v.Enum()) != nil
	}
	return false
}

// number is NaN, which keeps no bound, for what a float64 might round.
func number(v protoreflect.Value) float64 {
	switch x := v.Interface().(type) {
	case float64:
		return x
	case int32, int64:
		if n := float64(v.Int()); math.Abs(n) < 1<<53 {
			return n
		}
	}
	return math.NaN()
}

// patterns holds a *regexp.Regexp for each pattern of the proto files that has been used.
var patterns sync.Map

func matches(pattern, text string) bool {
	compiled, known := patterns.Load(pattern)
	if !known {
		compiled, _ = patterns.LoadOrStore(pattern, regexp.MustCompile(pattern))
	}
	return compiled.(*regexp.Regexp).MatchString(text)
}
