package main

import (
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"
)

// TestReferenceOfPromises lists what users may rely on, a line each, so that a change shows what it takes away.
func TestReferenceOfPromises(t *testing.T) {
	const listing = "testdata/promises.txt"
	promises := slices.Concat(goPromises(t), protoPromises(t), flagPromises(), jsonPromises(t))
	slices.Sort(promises)
	promises = slices.Compact(promises)
	if *updateReference {
		if err := os.WriteFile(listing, []byte(strings.Join(promises, "\n")+"\n"), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	text, err := os.ReadFile(listing)
	if err != nil {
		t.Fatal(err)
	}
	listed := strings.Split(strings.TrimSpace(string(text)), "\n")
	for _, line := range listed {
		if !slices.Contains(promises, line) {
			t.Errorf("this is gone or has changed, which breaks its users: %s", line)
		}
	}
	for _, line := range promises {
		if !slices.Contains(listed, line) {
			t.Errorf("this is new; to promise it, run go test ./cmd/blockstep -run Reference -update: %s", line)
		}
	}
}

// publicFolders returns those whose packages another module may import, from the module's root.
func publicFolders(t *testing.T) (folders []string) {
	err := fs.WalkDir(os.DirFS("../.."), ".", func(dir string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil || !entry.IsDir():
			return err
		case entry.Name() == "internal" || entry.Name() == "testdata" || dir != "." && entry.Name()[0] == '.':
			return fs.SkipDir
		}
		folders = append(folders, dir)
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	return folders
}

// sources parses a folder's Go files, apart from its tests and what follows from the proto files.
func sources(t *testing.T, dir string) (files []*ast.File) {
	names, _ := filepath.Glob(filepath.Join(dir, "*.go"))
	for _, name := range names {
		if strings.HasSuffix(name, "_test.go") || strings.HasSuffix(name, ".pb.go") {
			continue
		}
		file, err := parser.ParseFile(token.NewFileSet(), name, nil, parser.SkipObjectResolution)
		if err != nil {
			t.Fatal(err)
		}
		files = append(files, file)
	}
	return files
}

func goPromises(t *testing.T) (promises []string) {
	for _, pkg := range publicFolders(t) {
		for _, file := range sources(t, "../../"+pkg) {
			if file.Name.Name == "main" {
				continue
			}
			for _, line := range exported(file) {
				promises = append(promises, "go "+pkg+"."+line)
				for _, imported := range file.Imports {
					from := strings.Trim(imported.Path.Value, `"`)
					if strings.Contains(from, "/internal/") && strings.Contains(line, path.Base(from)+".") {
						t.Errorf("%s.%s needs %s, which users cannot import", pkg, line, from)
					}
				}
			}
		}
	}
	return promises
}

// exported words each exported name of a file, with its type.
func exported(file *ast.File) (lines []string) {
	for _, declaration := range file.Decls {
		switch d := declaration.(type) {
		case *ast.FuncDecl:
			owner := ""
			if d.Recv != nil {
				owner = strings.TrimPrefix(types.ExprString(d.Recv.List[0].Type), "*") + "."
			}
			if d.Name.IsExported() && token.IsExported(owner+d.Name.Name) {
				lines = append(lines, owner+d.Name.Name+" "+signature(d.Type))
			}
		case *ast.GenDecl:
			for _, spec := range d.Specs {
				if named, ok := spec.(*ast.TypeSpec); ok && named.Name.IsExported() {
					lines = append(lines, exportedType(named)...)
				} else if values, ok := spec.(*ast.ValueSpec); ok {
					for _, name := range values.Names {
						if name.IsExported() {
							lines = append(lines, name.Name+" "+d.Tok.String())
						}
					}
				}
			}
		}
	}
	return lines
}

func exportedType(spec *ast.TypeSpec) []string {
	var kind string
	var members []*ast.Field
	switch t := spec.Type.(type) {
	case *ast.StructType:
		kind, members = "struct", t.Fields.List
	case *ast.InterfaceType:
		kind, members = "interface", t.Methods.List
	default:
		kind = types.ExprString(t)
	}
	lines := []string{spec.Name.Name + " type " + kind}
	for _, member := range members {
		if member.Names == nil {
			lines = append(lines, spec.Name.Name+" embeds "+types.ExprString(member.Type))
		}
		for _, name := range member.Names {
			if name.IsExported() {
				lines = append(lines, spec.Name.Name+"."+name.Name+" "+types.ExprString(member.Type))
			}
		}
	}
	return lines
}

// signature leaves out the names of parameters, which may change.
func signature(f *ast.FuncType) string {
	list := func(fields *ast.FieldList) string {
		var each []string
		for k := 0; fields != nil && k < len(fields.List); k++ {
			field := fields.List[k]
			each = append(each, slices.Repeat([]string{types.ExprString(field.Type)}, max(1, len(field.Names)))...)
		}
		return "(" + strings.Join(each, ", ") + ")"
	}
	return "func" + list(f.Params) + " " + list(f.Results)
}

// descriptors returns the members of one of protoreflect's lists.
func descriptors[D protoreflect.Descriptor](list interface {
	Len() int
	Get(int) D
}) []D {
	all := make([]D, list.Len())
	for k := range all {
		all[k] = list.Get(k)
	}
	return all
}

// protoPromises covers result.json too.
func protoPromises(t *testing.T) (promises []string) {
	add := func(kind string, d protoreflect.Descriptor, about string) {
		promises = append(promises, kind+" "+strings.TrimPrefix(string(d.FullName()), "blockstep.v1.")+" "+about)
	}
	message := func(stream bool, m protoreflect.MessageDescriptor) string {
		if stream {
			return "stream " + string(m.Name())
		}
		return string(m.Name())
	}
	protoregistry.GlobalFiles.RangeFilesByPackage("blockstep.v1", func(file protoreflect.FileDescriptor) bool {
		for _, service := range descriptors(file.Services()) {
			for _, m := range descriptors(service.Methods()) {
				in, out := message(m.IsStreamingClient(), m.Input()), message(m.IsStreamingServer(), m.Output())
				add("rpc", m, fmt.Sprintf("(%s) (%s)", in, out))
			}
		}
		for _, enum := range descriptors(file.Enums()) {
			for _, value := range descriptors(enum.Values()) {
				add("enum", value, fmt.Sprint(value.Number()))
			}
		}
		for _, option := range descriptors(file.Extensions()) {
			add("option", option, fmt.Sprint(option.Number(), " ", fieldType(option)))
		}
		for _, m := range descriptors(file.Messages()) {
			if m.Messages().Len()+m.Enums().Len()+m.Extensions().Len() > 0 {
				t.Errorf("%s nests a declaration, which this list does not cover", m.Name())
			}
			for _, field := range descriptors(m.Fields()) {
				add("field", field, fmt.Sprint(field.Number(), " ", fieldType(field)))
			}
		}
		return true
	})
	return promises
}

func fieldType(field protoreflect.FieldDescriptor) string {
	kind := field.Kind().String()
	if field.Message() != nil {
		kind = string(field.Message().Name())
	} else if field.Enum() != nil {
		kind = string(field.Enum().Name())
	}
	switch {
	case field.IsList():
		return "repeated " + kind
	case field.HasOptionalKeyword():
		return "optional " + kind
	case field.ContainingOneof() != nil:
		return kind + " in " + string(field.ContainingOneof().Name())
	}
	return kind
}

func flagPromises() (promises []string) {
	walk(newRoot(), func(cmd *cobra.Command) {
		if cmd.Hidden {
			return
		}
		promises = append(promises, "command "+cmd.CommandPath())
		for _, alias := range cmd.Aliases {
			promises = append(promises, "command "+cmd.Parent().CommandPath()+" "+alias)
		}
		cmd.Flags().VisitAll(func(f *pflag.Flag) {
			line := "flag " + strings.TrimPrefix(cmd.CommandPath(), "blockstep ") + " --" + f.Name
			if f.Shorthand != "" {
				line += " -" + f.Shorthand
			}
			if !slices.Contains(zeroDefaults, f.DefValue) {
				line += " = " + f.DefValue
			}
			if !f.Hidden {
				promises = append(promises, strings.Join(append([]string{line}, f.Annotations[envKey]...), " $"))
			}
		})
	})
	return promises
}

// jsonPromises lists the keys that --json prints where it does not print a message of the API.
func jsonPromises(t *testing.T) (promises []string) {
	for _, file := range slices.Concat(sources(t, "."), sources(t, "../../internal/control/users")) {
		for node := range ast.Preorder(file) {
			if field, ok := node.(*ast.Field); ok && field.Tag != nil {
				key, _, _ := strings.Cut(reflect.StructTag(strings.Trim(field.Tag.Value, "`")).Get("json"), ",")
				promises = append(promises, "json "+key+" "+types.ExprString(field.Type))
			}
		}
	}
	return promises
}
