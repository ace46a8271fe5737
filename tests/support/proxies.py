"""Real reverse proxies on loopback, each in front of some hosts and under a path prefix."""

import json
import socket

from tests.support.processes import Process, eventually, free_port, needs, skip_without

NGINX = """
daemon off; master_process off; pid nginx.pid; error_log stderr;
events {{ worker_connections 1024; }}
http {{
  access_log off;
  {temporary}
  upstream pacerank {{ {servers} keepalive 32; }}
  server {{
    listen 127.0.0.1:{port};
    location {prefix}/ {{
      proxy_pass http://pacerank/;
      proxy_http_version 1.1;
      proxy_set_header Connection "";
    }}
  }}
}}
"""


def nginx(site, ports, prefix=""):
    port = free_port()
    kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    (site.folder / "nginx.conf").write_text(
        NGINX.format(
            port=port,
            prefix=prefix,
            servers=" ".join(f"server 127.0.0.1:{upstream} fail_timeout=1s;" for upstream in ports),
            temporary=" ".join(f"{kind}_temp_path {kind};" for kind in kinds),
        )
    )
    return _started(
        site, [needs("nginx"), "-e", "stderr", "-p", site.folder, "-c", "nginx.conf"], port, prefix
    )


def traefik(site, ports, prefix):
    port = free_port()
    servers = [{"url": f"http://127.0.0.1:{upstream}"} for upstream in ports]
    routes = {
        "routers": {"a": {"rule": f"PathPrefix(`{prefix}`)", "service": "a", "middlewares": ["a"]}},
        "middlewares": {"a": {"stripPrefix": {"prefixes": [prefix]}}},
        "services": {"a": {"loadBalancer": {"servers": servers}}},
    }
    (site.folder / "routes.yaml").write_text(json.dumps({"http": routes}))
    flags = [f"--entrypoints.web.address=127.0.0.1:{port}", "--providers.file.filename=routes.yaml"]
    flags += ["--global.checknewversion=false", "--global.sendanonymoususage=false"]
    return _started(site, [skip_without("traefik"), *flags], port, prefix)


def _started(site, command, port, prefix):
    site.callback(Process(command, site.folder / "proxy.log").stop)

    def listening():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    eventually(listening)
    return f"http://127.0.0.1:{port}{prefix}"
