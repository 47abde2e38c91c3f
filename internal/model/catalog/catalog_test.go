package catalog

import (
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"

	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

func TestTheAPIGivesEachModelsRuleForDuplicates(t *testing.T) {
	request := (&pb.SubmitJobRequest{}).ProtoReflect()
	fields := request.Descriptor().Oneofs().ByName("model").Fields()
	for k := range fields.Len() {
		field := fields.Get(k)
		request.Set(field, request.NewField(field))
		m, err := For(request.Interface().(*pb.SubmitJobRequest))
		if err != nil {
			t.Fatal(err)
		}
		want := pb.DuplicateRule_DUPLICATE_RULE_UNSPECIFIED
		if m.Describe().Name == "complete" {
			want = pb.DuplicateRule_DUPLICATE_RULE_MEAN
		}
		if rule := proto.GetExtension(field.Options(), pb.E_Duplicates); rule != want {
			t.Errorf("%s: request.proto says %v, want %v", field.Name(), rule, want)
		}
	}
}

// mayNameAModel matches the models' own files, the registries, and the programs and tests that fit one model.
var mayNameAModel = regexp.MustCompile(`^(proto|examples|tools|internal/(e2e|testutil|data/generate))/|_test\.go$|` +
	`^internal/model/\w+/|^cmd/blockstep/(model_|demo)|^internal/ui/report/`)

// sharedByModels matches the files among those that serve every model. viewOf is a registry.
var sharedByModels = regexp.MustCompile(`^internal/(model/validation/\w+|ui/report/(arrays|page|summary))\.go$`)

func TestNothingElseDependsOnAModelsName(t *testing.T) {
	var names []string
	for _, m := range All() {
		names = append(names, strings.ReplaceAll(m.Describe().Name, "-", "[-_]?"))
	}
	anyName := "(?i:" + strings.Join(names, "|") + ")"
	selector := regexp.MustCompile(`^(Get|SubmitJobRequest_|Result_)` + anyName + `$`)
	literal := regexp.MustCompile(`^"(.*/internal/model/)?` + anyName + `"$`)
	root, scanned := filepath.Join("..", "..", ".."), 0
	err := fs.WalkDir(os.DirFS(root), ".", func(path string, _ fs.DirEntry, err error) error {
		exempt := mayNameAModel.MatchString(path) && !sharedByModels.MatchString(path)
		if err != nil || exempt || filepath.Ext(path) != ".go" {
			return err
		}
		file, err := parser.ParseFile(token.NewFileSet(), filepath.Join(root, path), nil, parser.SkipObjectResolution)
		if err != nil {
			return err
		}
		scanned++
		ast.Inspect(file, func(node ast.Node) bool {
			switch node := node.(type) {
			case *ast.FuncDecl:
				return node.Name.Name != "viewOf"
			case *ast.SelectorExpr:
				// A data set's record has a stored field of the same name as a model.
				homonym := path == "coordinator/dataset_records.go" && node.Sel.Name == "GetImplicit"
				if selector.MatchString(node.Sel.Name) && !homonym {
					t.Errorf("%s uses %s: ask the model's Description instead", path, node.Sel.Name)
				}
			case *ast.BasicLit:
				if literal.MatchString(node.Value) {
					t.Errorf("%s names %s: ask the model's Description instead", path, node.Value)
				}
			}
			return true
		})
		return nil
	})
	if err != nil || scanned < 100 {
		t.Errorf("scanned %d files: %v", scanned, err)
	}
}
