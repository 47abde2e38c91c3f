package testcluster

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/blockstep/blockstep/client"
	"github.com/blockstep/blockstep/coordinator"
	"github.com/blockstep/blockstep/internal/control/users"
)

// AdminToken is a team's single token.
const AdminToken = "the-single-token"

// A Team is a cluster with the users "one", "two" and "three", a "viewer" and an "admin". Its own client
// bears AdminToken.
type Team struct {
	*Cluster
	Config coordinator.Config
	Leader *coordinator.Coordinator
	Tokens map[string]string
}

// StartTeam returns one with a leader and no worker.
func StartTeam(tb testing.TB, config coordinator.Config) *Team {
	tb.Helper()
	t := NewTeam(tb, config)
	t.Leader = t.AddCoordinator(t.Config)
	t.AwaitWorkers(0)
	return t
}

// NewTeam returns one that has no member yet.
func NewTeam(tb testing.TB, config coordinator.Config) *Team {
	tb.Helper()
	config.UsersFile, config.Token = filepath.Join(tb.TempDir(), "users"), AdminToken
	t := &Team{Cluster: New(tb), Config: config, Tokens: map[string]string{"single": AdminToken}}
	for _, user := range []users.User{
		{Name: "one", Role: users.Regular}, {Name: "two", Role: users.Regular}, {Name: "three", Role: users.Regular},
		{Name: "viewer", Role: users.Viewer}, {Name: "admin", Role: users.Admin},
	} {
		token, err := users.Add(config.UsersFile, user)
		Check(tb, err)
		t.Tokens[user.Name] = token
	}
	t.Client = t.As("single")
	return t
}

// As returns a client with a user's token, or with none for any other name.
func (t *Team) As(name string) *client.Client {
	return Connect(t.owner, strings.Join(t.Addresses, ","), client.WithToken(t.Tokens[name]))
}

// AddStandby starts a second coordinator with the same settings, but for the metrics.
func (t *Team) AddStandby() {
	config := t.Config
	config.Listen, config.PeerListen, config.Metrics = t.Addresses[1], "", nil
	t.AddCoordinator(config)
}
