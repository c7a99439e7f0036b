//go:build linux

package tests

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/http"
	"path"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"go.yaml.in/yaml/v3"
)

// manifest is what one of the files in examples/deploy asks of its supervisor.
type manifest struct {
	// args follow the program's name. peers is how many run with them.
	args  []string
	peers int
	grace time.Duration
	// files are the paths at which the supervisor puts secrets, and seed the name that it resolves.
	files []string
	seed  string
	// ready is the probe.
	ready func(*peer) error
}

func duration(t *testing.T, text string) time.Duration {
	d, err := time.ParseDuration(text)
	must(t, err)
	return d
}

func readUnit(t *testing.T) manifest {
	text := strings.ReplaceAll(deployed(t, "fpnode.service"), "\\\n", "")
	setting := func(name string) string {
		match := regexp.MustCompile(`(?m)^` + name + `=(.*)$`).FindStringSubmatch(text)
		if match == nil {
			t.Fatalf("the unit has no %s", name)
		}
		return match[1]
	}
	credential, _, _ := strings.Cut(setting("LoadCredential"), ":")
	return manifest{
		args: strings.Fields(setting("ExecStart"))[1:], peers: 3, grace: duration(t, setting("TimeoutStopSec")+"s"),
		files: []string{"${CREDENTIALS_DIRECTORY}/" + credential}, seed: "peers.example.com",
		ready: func(p *peer) error { return p.probe("/readyz").check(http.StatusOK) },
	}
}

func readCompose(t *testing.T) manifest {
	type service struct {
		Command, Secrets []string
		Grace            string `yaml:"stop_grace_period"`
		Networks         map[string]struct{ Aliases []string }
		Healthcheck      struct{ Test []string }
	}
	var file struct{ Services map[string]service }
	must(t, yaml.Unmarshal([]byte(deployed(t, "compose.yaml")), &file))
	s := file.Services["athens"]
	for name, other := range file.Services {
		if !reflect.DeepEqual(other, s) {
			t.Errorf("%s differs from athens: %+v", name, other)
		}
	}
	return manifest{
		args: s.Command, peers: len(file.Services), grace: duration(t, s.Grace),
		files: []string{"/run/secrets/" + s.Secrets[0]}, seed: s.Networks["default"].Aliases[0],
		ready: func(p *peer) error {
			if o := p.fpnode(slices.Clone(s.Healthcheck.Test[2:])...); o.exit != 0 {
				return errors.New(o.stderr)
			}
			return nil
		},
	}
}

type kubernetesProbe struct {
	Get struct{ Scheme, Path string } `yaml:"httpGet"`
}

type kubernetesObject struct {
	Kind     string
	Metadata struct{ Name string }
	Spec     struct {
		ClusterIP string `yaml:"clusterIP"`
		Unready   bool   `yaml:"publishNotReadyAddresses"`
		Policy    string `yaml:"podManagementPolicy"`
		Replicas  int
		Template  struct {
			Spec struct {
				Grace      int `yaml:"terminationGracePeriodSeconds"`
				Containers []struct {
					Args      []string
					Readiness kubernetesProbe `yaml:"readinessProbe"`
					Liveness  kubernetesProbe `yaml:"livenessProbe"`
					Mounts    []struct {
						Name string
						Path string `yaml:"mountPath"`
					} `yaml:"volumeMounts"`
				}
			}
		}
	}
}

func readKubernetes(t *testing.T) (m manifest) {
	var set kubernetesObject
	for objects := yaml.NewDecoder(strings.NewReader(deployed(t, "kubernetes.yaml"))); ; {
		var o kubernetesObject
		err := objects.Decode(&o)
		if errors.Is(err, io.EOF) {
			break
		}
		must(t, err)
		if o.Spec.ClusterIP == "None" && o.Spec.Unready {
			m.seed = o.Metadata.Name
		} else if o.Kind == "StatefulSet" && o.Spec.Policy == "Parallel" {
			set = o
		}
	}
	pod := set.Spec.Template.Spec
	if m.seed == "" || len(pod.Containers) != 1 {
		t.Fatal("the pods must start together, and find each other before they are ready")
	}
	c := pod.Containers[0]
	m.args, m.peers, m.grace = c.Args, set.Spec.Replicas, time.Duration(pod.Grace)*time.Second
	keys := map[string][]string{"cluster": {"secret"}, "tls": {"tls.crt", "tls.key"}}
	for _, mount := range c.Mounts {
		for _, key := range keys[mount.Name] {
			m.files = append(m.files, path.Join(mount.Path, key))
		}
	}
	m.ready = func(p *peer) (err error) {
		for _, probe := range []kubernetesProbe{c.Liveness, c.Readiness} {
			if url := p.endpoint.Load().URL; !strings.HasPrefix(url, strings.ToLower(probe.Get.Scheme)+"://") {
				t.Fatalf("%+v does not fit %s", probe, url)
			}
			err = errors.Join(err, p.probe(probe.Get.Path).check(http.StatusOK))
		}
		return err
	}
	return m
}

// onLoopback replaces only what the supervisor would provide. Anything else that is wrong
// with the flags keeps the peer from starting.
func (m manifest) onLoopback(p *peer, listen string, seeds []string, files map[string]string) (args []string) {
	pairs := []string{
		"/var/lib/fpnode", p.dir, "%l", p.name, "$(POD_NAME)", p.name,
		"/ip4/0.0.0.0/tcp/4001", listen, "0.0.0.0:7070", "127.0.0.1:0", "127.0.0.1:7070", "127.0.0.1:0",
		"/dns4/" + m.seed + "/tcp/4001", seeds[0],
	}
	for _, file := range m.files {
		pairs = append(pairs, file, files[path.Ext(file)])
	}
	for _, arg := range m.args {
		arg = strings.NewReplacer(pairs...).Replace(arg)
		if strings.Contains(arg, "/dns") || strings.Contains(arg, "0.0.0.0") {
			p.t.Fatalf("%s is not what the supervisor provides, and would leave loopback", arg)
		}
		args = append(args, arg)
	}
	for _, seed := range seeds[1:] {
		args = append(args, "--seed", seed)
	}
	return args
}

// longestStop is the default of --handover, and the time to close after it.
func longestStop(t *testing.T) time.Duration {
	handover := regexp.MustCompile(`--handover .*\(default (\w+)\)`).FindStringSubmatch(fpnode(t, "run", "--help").succeeds())
	return duration(t, handover[1]) + 5*time.Second
}

func TestTheExamplesFlagsMakeAClusterThatOutlivesAStop(t *testing.T) {
	t.Parallel()
	for name, read := range map[string]func(*testing.T) manifest{"systemd": readUnit, "Compose": readCompose, "Kubernetes": readKubernetes} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			m := read(t)
			if needed := longestStop(t); m.grace <= needed {
				t.Errorf("it allows %v for a stop that may take %v", m.grace, needed)
			}
			c := m.start(t)
			host, caller := c.peers[0], c.peers[1]
			host.spawnEachLevel("")
			host.terminate()
			for _, level := range levels {
				caller.expectTotal(level, 1)
			}
			must(t, m.ready(caller))
		})
	}
}

func (m manifest) start(t *testing.T) *cluster {
	dir, c := t.TempDir(), &cluster{t: t}
	files := map[string]string{"": writeSecret(t, rand.Text()+rand.Text()), ".crt": filepath.Join(dir, "crt"), ".key": filepath.Join(dir, "key")}
	trust := &tls.Config{RootCAs: certify(t, net.IPv4(127, 0, 0, 1), files[".crt"], files[".key"])}
	var seeds []string
	for range m.peers {
		seeds = append(seeds, unusedAddr(t))
	}
	for i, listen := range seeds {
		name := string(rune('a' + i))
		p := newPeer(t, name, filepath.Join(dir, name))
		p.client.Transport = &http.Transport{TLSClientConfig: trust.Clone()}
		// Unlike launch, this leaves --handover at its default.
		cmd := command(context.Background(), t, m.onLoopback(p, listen, seeds, files)...)
		cmd.Env = append(cmd.Env, "FPNODE_DIR="+p.dir, "FPNODE_NAME="+name)
		p.process, c.peers = startCommand(t, &p.output, cmd), append(c.peers, p)
	}
	for _, p := range c.peers {
		p.awaitServing()
		eventually(t, func() error { return m.ready(p) })
	}
	c.awaitMembership()
	return c
}
