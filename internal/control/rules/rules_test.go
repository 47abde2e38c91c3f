package rules

import (
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"buf.build/go/protovalidate"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"

	_ "github.com/blockstep/blockstep/proto/blockstep/v1" // registers the messages
)

func pick[T any](random *rand.Rand, values ...T) T { return values[random.IntN(len(values))] }

// fill sets about half of the fields, to values near the bounds that rules have.
func fill(random *rand.Rand, m protoreflect.Message, depth int) {
	fields := m.Descriptor().Fields()
	for k := range fields.Len() {
		field := fields.Get(k)
		switch {
		case random.IntN(2) == 0 || field.IsMap() || field.Message() != nil && depth == 0:
		case field.IsList() && field.Message() != nil:
			fill(random, m.Mutable(field).List().AppendMutable().Message(), depth-1)
		case field.IsList():
			for range pick(random, 1, 1, 1, 1000, 1001) {
				m.Mutable(field).List().Append(m.Mutable(field).List().NewElement())
			}
		case field.Message() != nil:
			fill(random, m.Mutable(field).Message(), depth-1)
		case field.Kind() == protoreflect.Int32Kind:
			m.Set(field, protoreflect.ValueOfInt32(pick[int32](random, -1, 0, 1, 1, 2, 2, 4096, math.MaxInt32)))
		case field.Kind() == protoreflect.Int64Kind:
			m.Set(field, protoreflect.ValueOfInt64(pick[int64](random, -1, 0, 1, 1<<40)))
		case field.Kind() == protoreflect.DoubleKind:
			m.Set(field, protoreflect.ValueOfFloat64(pick(random, -1, 0, 0.1, 0.5, 0.5, 1, 2, math.Inf(1), math.NaN())))
		case field.Kind() == protoreflect.StringKind:
			text := strings.Repeat(pick(random, "a", "a", "x"), pick(random, 0, 1, 64, 65, 257))
			m.Set(field, protoreflect.ValueOfString(text))
		case field.Kind() == protoreflect.EnumKind:
			m.Set(field, protoreflect.ValueOfEnum(pick[protoreflect.EnumNumber](random, 0, 1, 1, 99)))
		}
	}
}

// A disagreement over a valid message means that the API has a new kind of rule, which would slow each small fit.
func TestEveryMessageIsJudgedAsByProtovalidate(t *testing.T) {
	random, verdicts := rand.New(rand.NewPCG(1, 2)), map[bool]int{}
	for kind := range protoregistry.GlobalTypes.RangeMessages {
		if kind.Descriptor().ParentFile().Package() != "blockstep.v1" {
			continue
		}
		for range 50 {
			m := kind.New()
			fill(random, m, 2)
			err, valid := protovalidate.Validate(m.Interface()), plainlyValid(m)
			if valid != (err == nil) {
				t.Fatalf("%s {%v} passes: %t, but protovalidate says %v", kind.Descriptor().Name(), m.Interface(), valid, err)
			}
			verdicts[valid]++
		}
	}
	if min(verdicts[true], verdicts[false]) < 500 {
		t.Errorf("the verdicts are one-sided: %v", verdicts)
	}
}
