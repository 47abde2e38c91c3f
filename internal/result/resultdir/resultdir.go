// Package resultdir keeps a fit as a folder: result.json, report.html and a file for each array.
package resultdir

import (
	"bytes"
	"encoding/json"
	"fmt"
	"regexp"
	"strings"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// The files that every result has.
const (
	ResultFile = "result.json"
	ReportFile = "report.html"
)

// Formats lists those of dense arrays, the default first. Each is its files' extension.
var Formats = []string{"npy", "csv", "mtx", "mat"}

// MarshalJSON gives a message with its proto field names and its zero values, in a stable layout.
func MarshalJSON(m proto.Message) ([]byte, error) {
	encoded, err := protojson.MarshalOptions{UseProtoNames: true, EmitDefaultValues: true}.Marshal(m)
	if err != nil {
		return nil, err
	}
	// protojson varies its spacing from build to build on purpose.
	var indented bytes.Buffer
	if err := json.Indent(&indented, encoded, "", "  "); err != nil {
		return nil, err
	}
	return append(indented.Bytes(), '\n'), nil
}

func fileName(array *pb.Array, format string) string {
	switch array.GetKind() {
	case pb.ArrayKind_ARRAY_KIND_DENSE:
		return array.GetName() + "." + format
	case pb.ArrayKind_ARRAY_KIND_SPARSE:
		return array.GetName() + ".mtx"
	case pb.ArrayKind_ARRAY_KIND_NAMES:
		return array.GetName() + ".json"
	}
	return array.GetName()
}

// Files lists what Save writes, the arrays first.
func Files(result *pb.Result, format string) (names []string) {
	for _, array := range result.GetArrays() {
		names = append(names, fileName(array, format))
	}
	return append(names, ResultFile, ReportFile)
}

var plainName = regexp.MustCompile(`^\w[\w.-]{0,100}$`)

// checkNames keeps a server or an edited result.json from naming a file outside the folder, or one file twice.
func checkNames(result *pb.Result, format string) error {
	seen := map[string]bool{}
	for _, name := range Files(result, format) {
		if !plainName.MatchString(name) || seen[strings.ToLower(name)] {
			return fmt.Errorf("an array cannot be kept in a file named %q", name)
		}
		seen[strings.ToLower(name)] = true
	}
	return nil
}

func shapeOf(array *pb.Array) (shape []int) {
	for _, size := range array.GetShape() {
		shape = append(shape, int(size))
	}
	return shape
}
