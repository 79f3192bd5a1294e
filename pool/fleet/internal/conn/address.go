package conn

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"
)

const (
	// defaultTimeout outlasts one retransmission by TCP.
	defaultTimeout = 300 * time.Millisecond
	defaultExpiry  = 30 * time.Minute
)

var optionNames = strings.Fields(`addr db master_name username password password_file
	sentinel_username sentinel_password ca_file cert_file key_file skip_verify timeout expiry`)

// Address is a parsed URL of a server, a Cluster or a set of Sentinels.
type Address struct {
	Timeout time.Duration // the longest that a read waits for one answer
	Expiry  time.Duration // of a block that no one reads
	DB      int

	network        string
	servers        []string
	master         string // its name among Sentinels
	user, sentinel login
	tls            *tls.Config
}

type login struct{ name, password string }

// Parse reads a URL. Its errors quote no part of it, since a mistake can put a password anywhere.
func Parse(text string) (*Address, error) {
	u, err := url.Parse(text)
	if err != nil || u.Fragment != "" || strings.Contains(u.Path, "@") && u.Scheme != "unix" {
		return nil, errors.New("not a URL like redis://HOST:PORT; special characters in a password need %-escapes")
	}
	options, err := url.ParseQuery(u.RawQuery)
	if err != nil {
		return nil, errors.New("the options after ? are not NAME=VALUE&NAME=VALUE")
	}
	for name := range options {
		if !slices.Contains(optionNames, name) {
			return nil, fmt.Errorf("an option is unknown; there are %s", strings.Join(optionNames, ", "))
		}
	}
	a := &Address{master: options.Get("master_name")}
	err = cmp.Or(a.readServers(u, options), a.readLogins(u, options), a.readTLS(u, options),
		readDuration(&a.Timeout, options, "timeout", defaultTimeout), readDuration(&a.Expiry, options, "expiry", defaultExpiry))
	if err != nil {
		return nil, err
	}
	return a, nil
}

func (a *Address) readServers(u *url.URL, options url.Values) error {
	switch u.Scheme {
	case "unix":
		if u.Path == "" || u.Host != "" || a.master != "" || options.Has("addr") {
			return errors.New("a socket is written unix:///PATH, and is a single server")
		}
		a.network, a.servers = "unix", []string{u.Path}
		return a.readDB(options.Get("db"))
	case "redis", "rediss", "valkey", "valkeys":
		a.network = "tcp"
		for _, server := range append([]string{u.Host}, options["addr"]...) {
			if err := a.addServer(server); err != nil {
				return err
			}
		}
		return a.readDB(cmp.Or(strings.Trim(u.Path, "/"), options.Get("db")))
	}
	return errors.New("the URL must begin with redis://, rediss:// or unix://")
}

func (a *Address) addServer(server string) error {
	u, usual := url.URL{Host: server}, "6379"
	if a.master != "" {
		usual = "26379"
	}
	port := cmp.Or(u.Port(), usual)
	if number, err := strconv.ParseUint(port, 10, 16); err != nil || number == 0 {
		return errors.New("a port is not a number from 1 to 65535")
	}
	if u.Hostname() == "" || strings.Contains(server, ",") {
		return errors.New("the URL must name one host, and any more as ?addr=HOST:PORT&addr=HOST:PORT")
	}
	a.servers = append(a.servers, net.JoinHostPort(u.Hostname(), port))
	return nil
}

func (a *Address) readDB(text string) (err error) {
	if a.DB, err = strconv.Atoi(cmp.Or(text, "0")); err != nil || a.DB < 0 {
		return errors.New("the database is not a number")
	}
	return nil
}

func (a *Address) readLogins(u *url.URL, options url.Values) error {
	a.user.name = u.User.Username()
	a.user.password, _ = u.User.Password()
	a.sentinel = login{options.Get("sentinel_username"), options.Get("sentinel_password")}
	if options.Has("password") { // the form of go-redis, where the first login is the Sentinels'
		a.sentinel, a.user = cmp.Or(a.sentinel, a.user), login{options.Get("username"), options.Get("password")}
	}
	a.user.name = cmp.Or(a.user.name, options.Get("username"))
	if options.Has("password_file") {
		content, err := readFile(options, "password_file")
		a.user.password = strings.TrimRight(string(content), "\r\n")
		return err
	}
	if a.user.password == "" && a.user.name != "" {
		return errors.New("a user has no password; a password alone is written redis://:PASSWORD@HOST")
	}
	return nil
}

func (a *Address) readTLS(u *url.URL, options url.Values) error {
	if u.Scheme != "rediss" && u.Scheme != "valkeys" {
		if slices.ContainsFunc([]string{"ca_file", "cert_file", "key_file", "skip_verify"}, options.Has) {
			return errors.New("the options of TLS need rediss://")
		}
		return nil
	}
	skip, err := strconv.ParseBool(cmp.Or(options.Get("skip_verify"), "false"))
	if err != nil {
		return errors.New("skip_verify is not true or false")
	}
	a.tls = &tls.Config{MinVersion: tls.VersionTLS12, InsecureSkipVerify: skip}
	return cmp.Or(a.readAuthority(options), a.readCertificate(options))
}

func (a *Address) readAuthority(options url.Values) error {
	if !options.Has("ca_file") {
		return nil
	}
	content, err := readFile(options, "ca_file")
	if a.tls.RootCAs = x509.NewCertPool(); err == nil && !a.tls.RootCAs.AppendCertsFromPEM(content) {
		return errors.New("ca_file holds no PEM certificate")
	}
	return err
}

func (a *Address) readCertificate(options url.Values) error {
	if !options.Has("cert_file") && !options.Has("key_file") {
		return nil
	}
	certificate, certErr := readFile(options, "cert_file")
	key, keyErr := readFile(options, "key_file")
	pair, err := tls.X509KeyPair(certificate, key)
	a.tls.Certificates = []tls.Certificate{pair}
	return cmp.Or(certErr, keyErr, err)
}

func readFile(options url.Values, name string) ([]byte, error) {
	content, err := os.ReadFile(options.Get(name))
	if err != nil {
		return nil, fmt.Errorf("cannot read %s: %w", name, errors.Unwrap(err))
	}
	return content, nil
}

func readDuration(into *time.Duration, options url.Values, name string, usual time.Duration) (err error) {
	if *into, err = time.ParseDuration(cmp.Or(options.Get(name), usual.String())); err != nil || *into < time.Millisecond {
		return fmt.Errorf("%s is not a duration of 1ms or more, such as %v", name, usual)
	}
	return nil
}

// describe returns an error's text without passwords. A server repeats the
// arguments of a command that it does not know, and AUTH may be one.
func (a *Address) describe(err error) string {
	const longest = 200
	text, _, _ := strings.Cut(err.Error(), ", with args")
	for _, password := range []string{a.user.password, a.sentinel.password} {
		if password != "" {
			text = strings.ReplaceAll(text, password, "***")
		}
	}
	return text[:min(len(text), longest)]
}
