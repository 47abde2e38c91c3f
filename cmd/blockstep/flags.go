package main

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/pflag"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/blockstep/blockstep/internal/plain"
)

// The keys of flag annotations.
const (
	envKey     = "blockstep-env"      // the flag's environment twin
	fromEnvKey = "blockstep-from-env" // set once the twin has given the value
	sectionKey = "blockstep-section"  // its heading in the help
)

// envTwins lets BLOCKSTEP_DATA_DIR stand in for --data-dir, and so on, for the
// named flags, or for all that are defined so far if none is named.
func envTwins(flags *pflag.FlagSet, names ...string) {
	flags.VisitAll(func(f *pflag.Flag) {
		if f.Annotations[envKey] != nil || len(names) > 0 && !slices.Contains(names, f.Name) {
			return
		}
		twin := envTwin(f.Name)
		_ = flags.SetAnnotation(f.Name, envKey, []string{twin}) // the flag exists
		f.Usage += " [$" + twin + "]"
	})
}

func envTwin(flag string) string {
	return "BLOCKSTEP_" + strings.ToUpper(strings.ReplaceAll(flag, "-", "_"))
}

func applyEnv(flags *pflag.FlagSet) (err error) {
	flags.VisitAll(func(f *pflag.Flag) {
		twin := f.Annotations[envKey]
		if f.Changed || twin == nil || os.Getenv(twin[0]) == "" {
			return
		}
		f.Annotations[fromEnvKey] = twin
		if bad := flags.Set(f.Name, os.Getenv(twin[0])); bad != nil {
			err = usagef("%s: %v", twin[0], bad)
		}
	})
	return err
}

// firstTyped returns the first of the flags that is on the command line itself, or "".
func firstTyped(flags *pflag.FlagSet, names ...string) string {
	for _, name := range names {
		if f := flags.Lookup(name); f != nil && f.Changed && f.Annotations[fromEnvKey] == nil {
			return name
		}
	}
	return ""
}

// A parsedValue is a flag with no default to show, whose parser stores what it reads.
type parsedValue struct {
	kind, text string
	parse      func(string) error
}

func (v *parsedValue) String() string { return v.text }
func (v *parsedValue) Type() string   { return v.kind }
func (v *parsedValue) Set(text string) error {
	v.text = text
	return v.parse(text)
}

// parsedFlag defines a flag that parse reads; kind names its value in the help.
func parsedFlag(flags *pflag.FlagSet, name, kind, usage string, parse func(string) error) {
	flags.Var(&parsedValue{kind: kind, parse: parse}, name, usage)
}

// optionalFlag binds an optional proto field, which stays nil unless the flag is given. takes words a good value.
func optionalFlag[T any](flags *pflag.FlagSet, field **T, name, kind, usage, takes string, parse parseFunc[T]) {
	parsedFlag(flags, name, kind, usage, func(text string) error {
		value, err := parse(text)
		if err != nil {
			return errors.New("it takes " + takes)
		}
		*field = &value
		return nil
	})
}

type parseFunc[T any] func(string) (T, error)

func parseInt32(text string) (int32, error) {
	value, err := strconv.ParseInt(text, 10, 32)
	return int32(value), err
}

func optionalFloat(flags *pflag.FlagSet, field **float64, name, usage string) {
	parse := func(text string) (float64, error) { return strconv.ParseFloat(text, 64) }
	optionalFlag(flags, field, name, "float", usage, "a number", parse)
}

func optionalInt(flags *pflag.FlagSet, field **int32, name, usage string) {
	optionalFlag(flags, field, name, "int", usage, "a whole number below 2,147,483,648", parseInt32)
}

// optionalBool binds a switch: --name or --name=false.
func optionalBool(flags *pflag.FlagSet, field **bool, name, usage string) {
	optionalFlag(flags, field, name, "bool", usage, "true or false", strconv.ParseBool)
	flags.Lookup(name).NoOptDefVal = "true"
}

// optionalDuration binds a duration. A bare number is seconds.
func optionalDuration(flags *pflag.FlagSet, field **durationpb.Duration, name, usage string) {
	parsedFlag(flags, name, "duration", usage, func(text string) error {
		value, err := time.ParseDuration(text)
		if err != nil {
			value, err = time.ParseDuration(text + "s")
		}
		if err != nil || value < 0 {
			return errors.New("it takes a duration such as 500ms, 30s or 2h")
		}
		*field = durationpb.New(value)
		return nil
	})
}

// enumFlag binds a proto enum. Users write its values in lower case, without the prefix.
func enumFlag[E interface {
	~int32
	protoreflect.Enum
}](flags *pflag.FlagSet, field *E, name, usage string) {
	var words []string
	var values []E
	for all, k := (*field).Descriptor().Values(), 1; k < all.Len(); k++ {
		value := E(all.Get(k).Number())
		words, values = append(words, plain.Enum(value)), append(values, value)
	}
	parsedFlag(flags, name, strings.Join(words, "|"), usage, func(text string) error {
		k := slices.Index(words, strings.ToLower(text))
		if k < 0 {
			return fmt.Errorf("use one of %s", strings.Join(words, ", "))
		}
		*field = values[k]
		return nil
	})
}

// sizeFlag binds two whole numbers, written as 30x20; kind names them in the help.
func sizeFlag(flags *pflag.FlagSet, name, kind, usage string, set func(first, second int32)) {
	parsedFlag(flags, name, kind, usage, func(text string) error {
		before, after, _ := strings.Cut(strings.NewReplacer(",", "x", "X", "x", " ", "").Replace(text), "x")
		first, badFirst := parseInt32(before)
		second, badSecond := parseInt32(after)
		if badFirst != nil || badSecond != nil || min(first, second) < 1 {
			return fmt.Errorf("it takes %s, such as 30x20", kind)
		}
		set(first, second)
		return nil
	})
}
