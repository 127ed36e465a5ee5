package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"

	"github.com/spf13/cobra"

	"github.com/ipasso/ipasso/internal/conf"
	"github.com/ipasso/ipasso/packaging"
)

func proxyConfigCommand() *cobra.Command {
	var site packaging.Site
	var agentConfig string
	cmd := &cobra.Command{
		Use:   "proxy-config nginx|apache|caddy|haproxy|traefik",
		Short: "Print the config that puts a site behind ipasso",
		Example: `  ipasso proxy-config nginx --site wiki.corp.example --backend http://127.0.0.1:3000
  ipasso proxy-config apache --site shop.corp.example --fastcgi unix:/run/php/php-fpm.sock --root /srv/shop`,
		ValidArgs: []string{"nginx", "apache", "caddy", "haproxy", "traefik"},
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) != 1 {
				return errors.New("name one proxy: nginx, apache, caddy, haproxy or traefik")
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			err := readAgentAddresses(agentConfig, &site)
			// The default file is a convenience: this may not be the proxy's machine, or its admin.
			absent := errors.Is(err, fs.ErrNotExist) || errors.Is(err, fs.ErrPermission)
			if err != nil && (!absent || cmd.Flags().Changed("config")) {
				return err
			}
			text, problems := packaging.ProxyConfig(args[0], site)
			if problems != nil {
				return problems
			}
			if errors.Is(err, fs.ErrPermission) {
				fmt.Fprintf(cmd.ErrOrStderr(), "%s is not readable, so check the agent's address in the output.\n", agentConfig)
			} else if err == nil && args[0] == "apache" && site.AgentFastCGI == "" {
				fmt.Fprintf(cmd.ErrOrStderr(), "Apache needs this line in %s: fastcgi_listen = \"127.0.0.1:9411\"\n", agentConfig)
			}
			_, err = io.WriteString(cmd.OutOrStdout(), text)
			return err
		},
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&site.Address, "site", "", "the site's `name`, or its origin as browsers see it (default app.corp.example)")
	flags.StringVar(&site.Listen, "listen", "", "where the proxy listens, as `[IP:]PORT` (default: the site's port)")
	flags.StringVar(&site.TLSCert, "tls-cert", "", "the site's certificate `file` (default /etc/ssl/certs/NAME.pem; for HAProxy, with the key, default /etc/haproxy/certs/)")
	flags.StringVar(&site.TLSKey, "tls-key", "", "the site's key `file` (default /etc/ssl/private/NAME.key)")
	flags.BoolVar(&site.NoTLS, "no-tls", false, "listen without TLS, behind a load balancer that ends it")
	flags.StringVar(&site.Backend, "backend", "", "the HTTP backend's `address`: http://HOST:PORT or unix:PATH (default http://127.0.0.1:8080)")
	flags.StringVar(&site.FastCGI, "fastcgi", "", "the `address` of a FastCGI backend such as php-fpm, instead: HOST:PORT or unix:PATH")
	flags.StringVar(&site.Root, "root", "", "the FastCGI site's `folder` (default /var/www/html)")
	flags.StringVar(&site.Agent, "agent", "", "the agent's `address` (default: listen in its config, or unix:/run/ipasso/agent.sock)")
	flags.StringVar(&site.AgentFastCGI, "agent-fastcgi", "", "the agent's `address` for Apache (default: fastcgi_listen in its config, or 127.0.0.1:9411)")
	flags.BoolVar(&site.Snippet, "snippet", false, "print only the part that an nginx location includes, or the backends of a further HAProxy site")
	flags.BoolVar(&site.Lua, "lua", false, "print the script that HAProxy loads")
	flags.StringVar(&agentConfig, "config", "/etc/ipasso/agent.toml", "the agent's config `file`, read for its addresses")
	return cmd
}

// readAgentAddresses fills in the addresses that no flag gave. The file's other keys
// are for the agent to judge.
func readAgentAddresses(path string, site *packaging.Site) error {
	var agent struct {
		Listen        string `toml:"listen"`
		FastCGIListen string `toml:"fastcgi_listen"`
	}
	checker, err := conf.Load(path, &agent)
	if err != nil {
		return err
	}
	if site.Agent == "" && agent.Listen != "" {
		site.Agent = checker.Listen("listen", agent.Listen)
	}
	site.AgentFastCGI = cmp.Or(site.AgentFastCGI, agent.FastCGIListen)
	return nil
}
