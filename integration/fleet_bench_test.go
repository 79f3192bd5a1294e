package integration

import (
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/prefetchfs/prefetchfs/integration/slowstore"
)

// The edge has three hosts.
const (
	edgeHosts, edgeViewers = 3, 120
	edgePool               = "8M"

	edgeTitles, edgeSegments, edgeRungs = 40, 20, 3
	lowestRung                          = 48 * KiB // each rung doubles it
	segmentTime                         = time.Second
	switchChance, leaveChance           = 0.12, 0.03 // after each segment

	originLatency       = 50 * time.Millisecond
	edgeWarmUp, edgeRun = 25 * time.Second, 30 * time.Second
)

func segmentName(title, rung, segment int) string {
	return fmt.Sprintf("title%02d/rung%d/segment%02d.ts", title, rung, segment)
}

func writeCatalogue(b *testing.B, dir string) {
	for title := range edgeTitles {
		master := "#EXTM3U\n"
		for rung := range edgeRungs {
			master += fmt.Sprintf("#EXT-X-STREAM-INF:BANDWIDTH=%d\nrung%d/index.m3u8\n", 8*lowestRung<<rung, rung)
			playlist := "#EXTM3U\n#EXT-X-TARGETDURATION:1\n"
			for segment := range edgeSegments {
				name := segmentName(title, rung, segment)
				playlist += "#EXTINF:1.0,\n" + filepath.Base(name) + "\n"
				size := lowestRung << rung * (90 + (title+7*segment)%21) / 100
				writeFile(b, filepath.Join(dir, name), bytes.Repeat([]byte(name), size/len(name)))
			}
			writeFile(b, filepath.Join(dir, fmt.Sprintf("title%02d/rung%d/index.m3u8", title, rung)), []byte(playlist+"#EXT-X-ENDLIST\n"))
		}
		writeFile(b, filepath.Join(dir, fmt.Sprintf("title%02d/master.m3u8", title)), []byte(master))
	}
}

// edgeCounts is what viewers have asked for. A request that is quicker than one
// round trip to the store, from open to last byte, cannot have waited for it.
type edgeCounts struct{ requests, quick, bytes atomic.Int64 }

type edgeViewer struct {
	*testing.B
	host   fleetHost
	rng    *rand.Rand
	counts *edgeCounts
	until  time.Time
}

// get leaves nothing in the kernel's cache, which would hold the whole catalogue.
func (v edgeViewer) get(name string) (content []byte, took time.Duration) {
	began := time.Now()
	file, err := os.Open(v.host.path(name))
	if err == nil {
		defer file.Close()
		content, err = io.ReadAll(file)
		took = time.Since(began)
		_ = unix.Fadvise(int(file.Fd()), 0, 0, unix.FADV_DONTNEED)
	}
	if err != nil {
		v.Error(err)
	}
	v.counts.bytes.Add(int64(len(content)))
	return content, took
}

// pickTitle follows Zipf's law with an exponent of 1.
func (v edgeViewer) pickTitle() int {
	for {
		if title := v.rng.IntN(edgeTitles); v.rng.IntN(title+1) == 0 {
			return title
		}
	}
}

func (v edgeViewer) watch(title int) {
	v.get(fmt.Sprintf("title%02d/master.m3u8", title))
	rung, listed := v.rng.IntN(edgeRungs), [edgeRungs]bool{}
	for segment := 0; segment < edgeSegments && time.Now().Before(v.until); segment++ {
		next, name := time.Now().Add(segmentTime), segmentName(title, rung, segment)
		if !listed[rung] {
			v.get(filepath.Dir(name) + "/index.m3u8")
			listed[rung] = true
		}
		content, took := v.get(name)
		if len(content) == 0 || bytes.Count(content, []byte(name))*len(name) != len(content) {
			v.Errorf("%s is wrong", name)
		}
		if v.counts.requests.Add(1); took < originLatency {
			v.counts.quick.Add(1)
		}
		time.Sleep(time.Until(next))
		if v.rng.Float64() < switchChance {
			rung = []int{1, 2 * v.rng.IntN(2), 1}[rung]
		}
		if v.rng.Float64() < leaveChance {
			return
		}
	}
}

// BenchmarkEdge has viewers of HLS switch bitrates behind three mounts of one origin.
func BenchmarkEdge(b *testing.B) {
	data := tempDir(b)
	writeCatalogue(b, data)
	for _, c := range []struct {
		name, predictors, redisSize string
		sharing                     bool
	}{
		{"fleet", "all", "128mb", true}, {"no-prediction", "none", "128mb", true}, {"no-sharing", "all", "128mb", false},
		{"small-redis", "all", "64mb", true}, {"small-redis-no-prediction", "none", "64mb", true},
	} {
		b.Run(c.name, func(b *testing.B) {
			server := startRedis(b, "maxmemory "+c.redisSize, "maxmemory-policy volatile-lru")
			flags := []string{"--pool-size", edgePool, "--predictors", c.predictors}
			if c.sharing {
				flags = append(flags, "--redis", "redis://"+server.address(), "--share-name", "origin")
			}
			var hosts []fleetHost
			for range edgeHosts {
				store := startStore(b, slowstore.Config{Data: data, Latency: originLatency, Bandwidth: 40e6, AttrTTL: 3 * time.Second})
				hosts = append(hosts, fleetHost{mount(b, store.Path, flags...), store})
			}
			runEdge(b, hosts, server, c.sharing)
		})
	}
}

func runEdge(b *testing.B, hosts []fleetHost, server *redisServer, sharing bool) {
	var counts edgeCounts
	var viewers sync.WaitGroup
	defer viewers.Wait()
	for i := range edgeViewers {
		v := edgeViewer{b, hosts[i%len(hosts)], rand.New(rand.NewPCG(1, uint64(i))), &counts, time.Now().Add(edgeWarmUp + edgeRun)}
		viewers.Go(func() {
			time.Sleep(time.Duration(v.rng.Int64N(int64(edgeSegments * segmentTime))))
			for time.Now().Before(v.until) {
				v.watch(v.pickTitle())
			}
		})
	}
	time.Sleep(edgeWarmUp)
	before := measureEdge(hosts, server, &counts, sharing)
	time.Sleep(edgeRun)
	during := measureEdge(hosts, server, &counts, sharing)
	for name := range during {
		during[name] -= before[name]
		if sharing && strings.Contains(name, ".") {
			b.ReportMetric(during[name]/edgeHosts/edgeRun.Seconds(), name+"/host/s")
		}
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(during["requests"], "requests")
	b.ReportMetric(100*during["quick"]/during["requests"], "%-without-wait")
	b.ReportMetric(100*(1-during["store"]/during["served"]), "%-traffic-saved")
	if testing.Verbose() {
		fmt.Println(hosts[0].stats())
	}
}

func measureEdge(hosts []fleetHost, server *redisServer, counts *edgeCounts, sharing bool) map[string]float64 {
	totals := map[string]float64{
		"requests": float64(counts.requests.Load()), "quick": float64(counts.quick.Load()), "served": float64(counts.bytes.Load()),
	}
	for _, h := range hosts {
		totals["store"] += float64(h.store.Counters().Bytes)
		if !sharing {
			continue
		}
		stats := h.stats()
		for name := range strings.FieldsSeq("sent.messages sent.message_bytes sent.hints sent.lessons sent.lesson_bytes") {
			totals[name] += stats.float("fleet." + name)
		}
	}
	for name, field := range map[string][2]string{
		"redis.commands": {"Stats", "total_commands_processed"}, "redis.cpu-user-s": {"CPU", "used_cpu_user"}, "redis.cpu-sys-s": {"CPU", "used_cpu_sys"},
		"redis.bytes-in": {"Stats", "total_net_input_bytes"}, "redis.bytes-out": {"Stats", "total_net_output_bytes"},
	} {
		totals[name], _ = strconv.ParseFloat(server.info(field[0], field[1]), 64)
	}
	return totals
}
