package conformance_test

import (
	"flag"
	"fmt"
	"os"
	"testing"

	"github.com/blockstep/blockstep/internal/e2e/conformance"
	"github.com/blockstep/blockstep/internal/model/catalog"
)

// TestMain fails a whole run that left a method, or a model's properties, out.
func TestMain(m *testing.M) {
	code := m.Run()
	var chosen string
	for _, name := range []string{"test.run", "test.skip", "test.list"} {
		chosen += flag.Lookup(name).Value.String()
	}
	for _, model := range catalog.All() {
		if name := model.Describe().Name; code == 0 && chosen == "" && !conformance.Declared(name) {
			fmt.Printf("FAIL: %s declares no properties\n", name)
			defer os.Exit(1)
		}
		for _, method := range model.Describe().Methods {
			if name := model.Describe().Name; code == 0 && chosen == "" && !conformance.Exercised(name, method) {
				fmt.Printf("FAIL: %s --method %s has no conformance case\n", name, method)
				defer os.Exit(1)
			}
		}
	}
}
