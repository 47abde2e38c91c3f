package coordinator_test

import (
	"testing"

	"github.com/blockstep/blockstep/internal/testutil/testcluster"
)

func TestMain(m *testing.M) {
	testcluster.OverlapWaits()
	m.Run()
}
