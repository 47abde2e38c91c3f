package coordinator

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"google.golang.org/grpc/codes"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/metadata"
	reflectionpb "google.golang.org/grpc/reflection/grpc_reflection_v1"
	reflectionalpha "google.golang.org/grpc/reflection/grpc_reflection_v1alpha"

	"github.com/blockstep/blockstep/internal/control/users"
	pb "github.com/blockstep/blockstep/proto/blockstep/v1"
)

// All access is decided here, by two questions: may the role call the method, and does the caller see
// the record? Handlers reach records only through findJob, findDatasets, findTask and visible.

// An effect is what a method does. One that has none in effects is refused to all.
type effect int

const (
	// Load balancers ask for health without credentials, and it tells nothing else.
	public effect = iota + 1
	reads
	changes
)

var effects = map[string]effect{
	healthpb.Health_Check_FullMethodName:                                 public,
	healthpb.Health_List_FullMethodName:                                  public,
	healthpb.Health_Watch_FullMethodName:                                 public,
	reflectionpb.ServerReflection_ServerReflectionInfo_FullMethodName:    reads,
	reflectionalpha.ServerReflection_ServerReflectionInfo_FullMethodName: reads,

	pb.ClusterService_GetCluster_FullMethodName: reads,

	pb.JobService_GetJob_FullMethodName:    reads,
	pb.JobService_ListJobs_FullMethodName:  reads,
	pb.JobService_WatchJob_FullMethodName:  reads,
	pb.JobService_GetJobLog_FullMethodName: reads,
	pb.JobService_GetResult_FullMethodName: reads,
	pb.JobService_ReadArray_FullMethodName: reads,
	pb.JobService_Predict_FullMethodName:   reads,
	pb.JobService_SubmitJob_FullMethodName: changes,
	pb.JobService_CancelJob_FullMethodName: changes,
	pb.JobService_RetryJob_FullMethodName:  changes,
	pb.JobService_DeleteJob_FullMethodName: changes,

	pb.DatasetService_GetDataset_FullMethodName:    reads,
	pb.DatasetService_ListDatasets_FullMethodName:  reads,
	pb.DatasetService_UploadDataset_FullMethodName: changes,
	pb.DatasetService_ImportDataset_FullMethodName: changes,
	pb.DatasetService_DeleteDataset_FullMethodName: changes,

	pb.TaskService_GetTask_FullMethodName:         reads,
	pb.TaskService_ListTasks_FullMethodName:       reads,
	pb.TaskService_WatchTask_FullMethodName:       reads,
	pb.TaskService_ReadPredictions_FullMethodName: reads,
	pb.TaskService_StartImport_FullMethodName:     changes,
	pb.TaskService_StartPrediction_FullMethodName: changes,
	pb.TaskService_CancelTask_FullMethodName:      changes,
	pb.TaskService_DeleteTask_FullMethodName:      changes,
}

func mayCall(role users.Role, e effect) bool {
	switch role {
	case users.Admin, users.Regular:
		return e == reads || e == changes
	case users.Viewer:
		return e == reads
	}
	return false
}

// sees reports whether the caller may know of an owner's records. What a caller does not see is missing.
func sees(ctx context.Context, owner string) bool {
	switch caller := callerOf(ctx); caller.Role {
	case users.Admin, users.Viewer:
		return true
	case users.Regular:
		return owner == caller.Name
	}
	return false
}

// visible keeps those of the items that the caller sees.
func visible[T any](ctx context.Context, items []T, owner func(T) string) []T {
	return slices.DeleteFunc(items, func(item T) bool { return !sees(ctx, owner(item)) })
}

type callerKey struct{}

// callerOf returns the zero User, who sees nothing, outside a call.
func callerOf(ctx context.Context) users.User {
	caller, _ := ctx.Value(callerKey{}).(users.User)
	return caller
}

const authorizationHeader = "authorization"

var (
	errNoToken = refusal(codes.Unauthenticated, "TOKEN",
		"the token is missing or wrong: pass --token-file, or the header `authorization: Bearer TOKEN`")
	errRevoked = refusal(codes.Unauthenticated, "TOKEN",
		"the token has been removed from the users file, or its role has changed: ask an admin")
)

// An authenticator returns what a call's Authorization headers give, or nil.
type authenticator func(headers []string) *users.Grant

// standbysGrant takes a standby's word for the single token, and checks users' tokens again. Only a
// release without users forwards no header, and then its certificate must stand in.
func (c *Coordinator) standbysGrant(headers []string) *users.Grant {
	if c.config.UsersFile == "" || headers == nil && c.member.TLS != nil {
		return c.users.Unnamed()
	}
	return c.users.Authenticate(headers)
}

// authorized makes a call if its token allows that, under a context that names the caller. That context
// ends when the token is removed.
func (c *Coordinator) authorized(
	ctx context.Context, method string, identify authenticator, call func(context.Context) error,
) error {
	if effects[method] == public {
		return call(ctx)
	}
	grant := identify(metadata.ValueFromIncomingContext(ctx, authorizationHeader))
	if grant == nil {
		return errNoToken
	} else if !mayCall(grant.Role, effects[method]) {
		c.member.Log.Warn("a call was refused", "user", grant.Name, "role", grant.Role, "method", method)
		return refusal(codes.PermissionDenied, "ROLE", "%s has the role %s, which may not call %s: ask an admin for another",
			cmp.Or(grant.Name, "the token"), grant.Role, method)
	}
	ctx, cancel := context.WithCancelCause(context.WithValue(ctx, callerKey{}, grant.User))
	defer cancel(nil)
	defer grant.OnRevoke(func() { cancel(errRevoked) })()
	err := call(ctx)
	if err != nil {
		return cmp.Or(revocation(ctx), err)
	}
	return nil
}

// revocation returns an error if the call's token has been removed since it began.
func revocation(ctx context.Context) error {
	if cause := context.Cause(ctx); errors.Is(cause, errRevoked) {
		return cause
	}
	return nil
}

// audit logs a change with who made it: a user, the bearer of the single token, or the cluster's own cleaning.
func (l *leader) audit(ctx context.Context, change, kind, id string, more ...any) {
	caller, who := callerOf(ctx), "(cluster)"
	if caller.Role != "" {
		who = cmp.Or(caller.Name, "(admin)")
	}
	l.log.Info(kind+" "+change, append([]any{kind, id, "user", who}, more...)...)
}
