package main

import (
	"crypto/tls"

	"github.com/spf13/pflag"

	"github.com/blockstep/blockstep/coordinator"
	"github.com/blockstep/blockstep/internal/control/member"
	"github.com/blockstep/blockstep/internal/control/security"
	"github.com/blockstep/blockstep/internal/ui/dashboard"
)

const defaultDashboard = "127.0.0.1:7453"

type dashboardFlags struct {
	flags  *pflag.FlagSet
	listen string
	hosts  []string
}

func (d *dashboardFlags) bind(flags *pflag.FlagSet, defaultListen string) {
	d.flags = flags
	flags.StringVar(&d.listen, "http", defaultListen, "serve the read-only dashboard on this `address`, or off")
	flags.StringSliceVar(&d.hosts, "http-host", nil,
		"a `name` by which browsers may reach the dashboard, besides localhost and IP addresses")
}

// serve starts the dashboard as a client of the API, under the API's certificate.
func (d *dashboardFlags) serve(s *serverFlags, api coordinator.Config, apiAddress string) error {
	if d.listen == "" || d.listen == "off" {
		return nil
	}
	secure, err := security.ServerTLS(api.TLSDir)
	if err != nil {
		return err
	}
	allowed := api.Insecure || secure != nil && (api.Token != "" || api.UsersFile != "")
	listener, err := security.Listen(d.listen, allowed, security.APINeeds)
	if err != nil && !d.flags.Changed("http") {
		// A second server on this machine should not fail over a port that nobody asked for.
		listener, err = security.Listen("127.0.0.1:0", allowed, security.APINeeds)
	}
	if err != nil {
		return err
	}
	own, err := member.SelfClient(apiAddress, api.TLSDir, "")
	if err != nil {
		_ = listener.Close()
		return err
	}
	url := "http://" + listener.Addr().String()
	if secure != nil {
		url, listener = "https://"+listener.Addr().String(), tls.NewListener(listener, secure)
	}
	s.serveHTTP(listener, dashboard.Handler(own, d.hosts))
	s.log.Info("serving the dashboard", "url", url)
	s.closers = append(s.closers, own)
	return nil
}
