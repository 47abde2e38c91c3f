package coordinator

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/blockstep/blockstep/internal/control/member"
	"github.com/blockstep/blockstep/internal/control/users"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// guarded returns a coordinator of 10,000 users that does not serve, and a call by one of them.
func guarded(tb testing.TB, role users.Role) (*Coordinator, context.Context) {
	var others strings.Builder
	for k := range 10_000 {
		fmt.Fprintf(&others, "u%d user sha256:%032x%032x\n", k, k, k)
	}
	path := filepath.Join(tb.TempDir(), "users")
	if err := os.WriteFile(path, []byte(others.String()), 0o600); err != nil {
		tb.Fatal(err)
	}
	token, err := users.Add(path, users.User{Name: "last", Role: role})
	if err != nil {
		tb.Fatal(err)
	}
	c := &Coordinator{member: &member.Member{Log: slog.New(slog.DiscardHandler)}}
	c.users, err = users.Open(path, "")
	if err != nil {
		tb.Fatal(err)
	}
	return c, metadata.NewIncomingContext(tb.Context(), metadata.Pairs("authorization", "Bearer "+token))
}

func TestWhatIsNotListedIsDenied(t *testing.T) {
	t.Parallel()
	c, ctx := guarded(t, users.Admin)
	err := c.authorized(ctx, "/blockstep.v1.JobService/New", c.users.Authenticate,
		func(context.Context) error { return nil })
	if status.Code(err) != codes.PermissionDenied || sees(t.Context(), "") {
		t.Errorf("a new method gives %v, or nobody sees the admins' records", err)
	}
}

func BenchmarkAccess(b *testing.B) {
	c, ctx := guarded(b, users.Regular)
	for b.Loop() {
		const method = pb.JobService_GetJob_FullMethodName
		err := c.authorized(ctx, method, c.users.Authenticate, func(ctx context.Context) error {
			if !sees(ctx, "last") {
				return errNoToken
			}
			return nil
		})
		if err != nil {
			b.Fatal(err)
		}
	}
}
