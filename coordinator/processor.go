package coordinator

import (
	"github.com/blockstep/blockstep/internal/control/clusterpb"
	"github.com/blockstep/blockstep/internal/numeric/kernel"
)

// A processor is what decides a worker's rounding, apart from its build. The
// architecture counts even at the generic level: Go fuses x*y+z on arm64 and not on amd64.
type processor struct {
	architecture string
	kernel       kernel.Level
}

// A processorRecord is the record of a worker, or of a job that has started.
type processorRecord interface {
	GetArchitecture() string
	GetKernel() string
}

func processorOf(record processorRecord) (processor, error) {
	level, err := kernel.ParseLevel(record.GetKernel())
	return processor{record.GetArchitecture(), level}, err
}

// suits reports whether p can give the bits of the processor that a job began on.
func (p processor) suits(began processor) bool {
	return (began.architecture == "" || began.architecture == p.architecture) && p.kernel.Includes(began.kernel)
}

// commonProcessor returns the best that all of a team have. place gave them one architecture.
func commonProcessor(team []*clusterpb.WorkerRecord) (common processor) {
	for i, w := range team {
		p, _ := processorOf(w) // A worker of an unknown level gets no jobs.
		if i > 0 {
			p.kernel = kernel.Common(p.kernel, common.kernel)
		}
		common = p
	}
	return common
}
