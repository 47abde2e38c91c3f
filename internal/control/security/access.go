package security

import (
	"fmt"
	"net"

	"github.com/blockstep/blockstep/internal/fault"
)

// APINeeds names the flags that secure the API and the dashboard.
const APINeeds = "--tls-dir, and --token-file or --users-file"

// CheckListen refuses an address beyond loopback unless it is allowed. needs
// names the flags that would secure it.
func CheckListen(address string, allowed bool, needs string) error {
	resolved, err := net.ResolveTCPAddr("tcp", address)
	if err != nil {
		return fault.Inputf("", "cannot listen on %q: %v; write it as HOST:PORT", address, err)
	}
	if !allowed && !resolved.IP.IsLoopback() {
		return fault.Inputf("", "%s can be reached from other machines: secure it with %s, or pass --insecure",
			address, needs)
	}
	return nil
}

// Listen is net.Listen behind CheckListen.
func Listen(address string, allowed bool, needs string) (net.Listener, error) {
	if err := CheckListen(address, allowed, needs); err != nil {
		return nil, err
	}
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return nil, fmt.Errorf("%w; choose another address", err)
	}
	return listener, nil
}
