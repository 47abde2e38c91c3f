package model

import (
	"slices"
	"strings"

	"github.com/blockstep/blockstep/internal/fault"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// Check fills in the default method, and refuses what is wrong for any data.
func Check(m Model, req *pb.SubmitJobRequest) error {
	about := m.Describe()
	if req.Options == nil {
		req.Options = &pb.Options{}
	}
	if req.Options.GetMethod() == "" {
		req.Options.Method = about.Methods[0]
	}
	if !slices.Contains(about.Methods, req.Options.GetMethod()) {
		return fault.Inputf("options.method", "%s has no method %q: use --method %s",
			about.Name, req.Options.GetMethod(), strings.Join(about.Methods, ", "))
	}
	return m.Check(req)
}

// DefaultLimits fills in the tolerance and the iteration limit where the user gave none.
func DefaultLimits(req *pb.SubmitJobRequest, tol float64, maxIter int32) {
	if req.Options.Tol == nil {
		req.Options.Tol = &tol
	}
	if req.Options.MaxIter == nil {
		req.Options.MaxIter = &maxIter
	}
}
