package conn

import (
	"context"
	"crypto/tls"
	"net"
	"strings"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"
	"github.com/redis/go-redis/v9/maintnotifications"
)

// maxConnections to each server covers the guesses in flight and the writers.
const maxConnections = 64

// The library would write a line to standard error for each failure.
var silenceLibrary = sync.OnceFunc(logging.Disable)

// open returns a client that has had an answer. It asks a server whether it is part of a Cluster.
func (a *Address) open(ctx context.Context) (redis.UniversalClient, error) {
	silenceLibrary()
	options := a.options()
	client := redis.NewUniversalClient(options)
	if len(a.servers) == 1 && a.master == "" {
		info, err := client.Info(ctx, "cluster").Result()
		if strings.Contains(info, "cluster_enabled:1") || err != nil && client.ClusterInfo(ctx).Err() == nil {
			_ = client.Close()
			client = redis.NewClusterClient(options.Cluster())
		}
	}
	if err := ping(ctx, client); err != nil {
		_ = client.Close()
		return nil, err
	}
	return client, nil
}

func ping(ctx context.Context, client redis.UniversalClient) error {
	if cluster, ok := client.(*redis.ClusterClient); ok {
		return cluster.ForEachMaster(ctx, func(ctx context.Context, node *redis.Client) error { return node.Ping(ctx).Err() })
	}
	return client.Ping(ctx).Err()
}

func (a *Address) options() *redis.UniversalOptions {
	return &redis.UniversalOptions{
		Addrs: a.servers, DB: a.DB, MasterName: a.master, Dialer: a.dial,
		Username: a.user.name, Password: a.user.password,
		SentinelUsername: a.sentinel.name, SentinelPassword: a.sentinel.password,
		Protocol: 2, DisableIdentity: true,
		MaintNotificationsConfig: &maintnotifications.Config{Mode: maintnotifications.ModeDisabled},

		// A repeated command could count twice, and the store is the better retry.
		MaxRetries: -1, DialerRetries: 1,
		ContextTimeoutEnabled: true, DialTimeout: a.patience(), ReadTimeout: a.patience(), WriteTimeout: a.patience(),
		PoolSize: maxConnections, MaxActiveConns: maxConnections, PipelinePoolSize: -1,
		ConnMaxIdleTime: time.Minute, // servers and firewalls drop idle connections
	}
}

// patience is the timeout of work that no read waits for.
func (a *Address) patience() time.Duration { return max(2*time.Second, a.Timeout) }

func (a *Address) dial(ctx context.Context, _, server string) (c net.Conn, err error) {
	dialer := &net.Dialer{Timeout: a.patience()}
	if a.tls == nil {
		c, err = dialer.DialContext(ctx, a.network, server)
	} else {
		c, err = (&tls.Dialer{NetDialer: dialer, Config: a.tls}).DialContext(ctx, a.network, server)
	}
	if err != nil {
		return nil, err
	}
	return &guarded{Conn: c}, nil
}
