package main

import (
	"fmt"
	"go/ast"
	"go/format"
	"go/parser"
	"regexp"
	"slices"
	"strings"
)

// A signature is what the versions of a kernel have in common.
type signature struct {
	name            string
	text            string // from the opening parenthesis on
	params, results []string
	ported          bool // to NEON
}

// slots lists the arguments and results, which take 8 bytes each.
func (s signature) slots() []string { return slices.Concat(s.params, s.results) }

var heading = regexp.MustCompile(`(?m)^// func (\w+)` + avx2.suffix + `(\(.*)$`)

// readSignatures finds a family's kernels in the comments that head their amd64 assembly.
func readSignatures(assembly string) (found []signature, err error) {
	for _, match := range heading.FindAllStringSubmatch(assembly, -1) {
		parsed, err := parser.ParseExpr("func" + match[2])
		if err != nil {
			return nil, err
		}
		function := parsed.(*ast.FuncType)
		found = append(found, signature{match[1], match[2], fieldNames(function.Params), fieldNames(function.Results), false})
	}
	return found, nil
}

func fieldNames(fields *ast.FieldList) (names []string) {
	if fields == nil {
		return nil
	}
	for _, field := range fields.List {
		if field.Names == nil {
			names = append(names, "ret") // the assembler's name for a sole result
		}
		for _, name := range field.Names {
			names = append(names, name.Name)
		}
	}
	return names
}

// declaration declares one version to Go.
func (s signature) declaration(suffix string) string {
	return fmt.Sprintf("\n//go:noescape\nfunc %s%s%s\n", s.name, suffix, s.text)
}

// call is a statement that calls one version. Unlike a call through a function value, it lets no pointer escape.
func (s signature) call(suffix string) string {
	call := fmt.Sprintf("%s%s(%s)", s.name, suffix, strings.Join(s.params, ", "))
	if s.results != nil {
		return "return " + call
	}
	return call
}

// method is what the package calls, whatever the processor.
func (s signature) method(body string) string {
	return fmt.Sprintf("\nfunc (l Level) %sAsm%s {\n%s\n}\n", s.name, s.text, body)
}

// writeDispatch gives each kernel a method of Level that calls the level's version.
func writeDispatch(kernels []signature) error {
	const absent = `panic("kernel: no assembly for this processor")`
	amd64, arm64, other := "package kernel\n", "package kernel\n", "//go:build !amd64 && !arm64\n\npackage kernel\n"
	for _, k := range kernels {
		amd64 += k.method(fmt.Sprintf("if l == AVX512 {\n%s\n} else {\n%s\n}", k.call(avx512.suffix), k.call(avx2.suffix)))
		amd64 += k.declaration(avx512.suffix) + k.declaration(avx2.suffix)
		if k.ported {
			arm64 += k.method(k.call(neonSuffix)) + k.declaration(neonSuffix)
		} else {
			arm64 += k.method(absent)
		}
		other += k.method(absent)
	}
	for name, text := range map[string]string{"asm_amd64.go": amd64, "asm_arm64.go": arm64, "asm_other.go": other} {
		source, err := format.Source([]byte(header + "\n" + text))
		if err != nil {
			return err
		}
		if err := write(name, string(source)); err != nil {
			return err
		}
	}
	return nil
}
