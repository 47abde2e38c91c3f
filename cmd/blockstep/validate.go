package main

import (
	"errors"
	"strings"

	"buf.build/go/protovalidate"
	"github.com/spf13/pflag"
	"google.golang.org/protobuf/proto"
)

// validate applies the API's own rules, and words a breach in terms of the flag.
func validate(flags *pflag.FlagSet, message proto.Message) error {
	err := protovalidate.Validate(message)
	breach, ok := errors.AsType[*protovalidate.ValidationError](err)
	if !ok || len(breach.Violations) == 0 {
		return err
	}
	violation := breach.Violations[0].Proto
	rule := strings.TrimPrefix(violation.GetMessage(), "value ")
	for _, element := range violation.GetField().GetElements() {
		flag := flags.Lookup(strings.ReplaceAll(element.GetFieldName(), "_", "-"))
		switch {
		case flag == nil:
		case flag.Changed:
			return usagef("--%s %s, and is %s", flag.Name, rule, flag.Value)
		default:
			return usagef("--%s is needed: %s", flag.Name, flag.Usage)
		}
	}
	return usagef("%s", strings.TrimPrefix(protovalidate.FieldPathString(violation.GetField())+": "+rule, ": "))
}
