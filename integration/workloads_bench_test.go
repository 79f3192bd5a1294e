package integration

import (
	"fmt"
	"hash/crc32"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/prefetchfs/prefetchfs/integration/slowstore"
)

// A workload is something that users do with a mount.
type workload struct {
	name    string
	files   *dataset
	run     func(t testing.TB, root string) (digest string) // is timed
	warmUp  func(t testing.TB, root string) string          // runs first, in the same mount
	lessons int                                             // earlier mounts that may be learned from
	store   *slowstore.Config                               // if it is not the NAS
}

const (
	blobSize     = 192 * MiB
	weightsSize  = 256 * MiB
	samples      = 600
	sparseBlocks = 400
)

var workloads = []workload{
	{name: "stream", files: blob, run: streamBlob},
	{name: "fast-lan", files: blob, run: streamBlob, store: &slowstore.Config{Latency: 300 * time.Microsecond, Bandwidth: 1250e6}},
	{name: "interleaved", files: blob, run: reads("blob", 64*KiB, offsetsBy(1536, func(n int64) int64 { return n%4*48*MiB + n/4*64*KiB }))},
	{name: "viewers", files: videos, run: fourViewers, store: &slowstore.Config{Latency: 500 * time.Microsecond, Bandwidth: 125e6, Seek: 8 * time.Millisecond}},
	{name: "stride", files: blob, run: reads("blob", 32*KiB, offsetsBy(490, func(n int64) int64 { return n * 400 * KiB }))},
	{name: "backward", files: appLog, run: script("tac app.log | cksum")},
	{name: "scatter", files: image, run: reads("image", 4*KiB, scattered(sparseBlocks, 4*GiB, 4*KiB))},
	{name: "scatter-again", files: image, run: reads("image", 4*KiB, scattered(sparseBlocks, 4*GiB, 4*KiB)), lessons: 2},
	{name: "dense", files: blob, run: reads("blob", 8*KiB, scattered(1500, blobSize, 8*KiB))},
	{name: "postgres", files: accounts, run: postgresLookups},
	{name: "sqlite-scan", files: events, run: script(`sqlite3 -readonly app.db 'select count(*), sum(total), hex(max(note)) from orders'`)},
	{name: "sqlite-index", files: events, run: script(`sqlite3 -readonly app.db 'select count(*), hex(max(payload)) from events where account = 7'`)},
	{name: "video-seek", files: videos, run: script("for at in 0 95 40 70; do " + quietFFmpeg + " -ss $at -i film.mp4 -t 6 -c copy -f crc -; done")},
	{name: "library-scan", files: videos, run: script("for f in library/*; do ffprobe -v error -show_entries format=duration,size $f; done")},
	{name: "hls", files: videos, run: script(quietFFmpeg + " -i hls/index.m3u8 -c copy -f crc -")},
	{name: "next-episode", files: videos, warmUp: script("cksum library/episode-03.mp4; sleep 1"),
		run: reads("library/episode-04.mp4", 128*KiB, offsetsBy(32, func(n int64) int64 { return n * 128 * KiB }))},
	{name: "small-files", files: photoTree, run: script("tar c --sort=name --mtime=@0 photos | cksum")},
	{name: "model-weights", files: weights, run: loadWeights},
	{name: "second-epoch", files: trainingSet, warmUp: epoch(1), run: epoch(2)},
	{name: "warm", files: blob, warmUp: script(readBlobOften), run: script(readBlobOften)},
	{name: "write", files: &dataset{script: ":"}, run: script("rm -f out; dd if=/dev/zero of=out bs=1M count=96 conv=fsync status=none; stat -c %s out")},
}

const (
	quietFFmpeg   = "ffmpeg -v error -nostdin"
	readBlobOften = "for n in 1 2 3 4; do dd if=blob of=/dev/null bs=1M status=none; done"
)

func script(text string) func(testing.TB, string) string {
	return func(t testing.TB, root string) string { return shellIn(t, root, text) }
}

func scattered(count int, size, length int64) []int64 {
	order := rand.New(rand.NewPCG(1, 1)).Perm(int(size / length))
	return offsetsBy(int64(count), func(n int64) int64 { return int64(order[n]) * length })
}

func reads(name string, length int, offsets []int64) func(testing.TB, string) string {
	return func(t testing.TB, root string) string {
		digest, err := digestOf(filepath.Join(root, name), length, offsets)
		check(t, err)
		return digest
	}
}

func digestOf(path string, length int, offsets []int64) (string, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer file.Close()
	digest, buffer := crc32.NewIEEE(), make([]byte, length)
	for _, offset := range offsets {
		n, err := file.ReadAt(buffer, offset)
		if digest.Write(buffer[:n]); err == io.EOF {
			break
		} else if err != nil {
			return "", err
		}
	}
	return fmt.Sprint(digest.Sum32()), nil
}

var inOrder = offsetsBy(blobSize/(128*KiB), func(n int64) int64 { return n * 128 * KiB })

func streamBlob(t testing.TB, root string) string { return reads("blob", 128*KiB, inOrder)(t, root) }

func fourViewers(t testing.TB, root string) string {
	var viewers sync.WaitGroup
	var digests [4]string
	for i := range digests {
		viewers.Go(func() {
			var err error
			if digests[i], err = digestOf(fmt.Sprintf("%s/library/episode-%02d.mp4", root, 3*i+1), 128*KiB, inOrder); err != nil {
				t.Error(err)
			}
		})
	}
	viewers.Wait()
	return fmt.Sprint(digests)
}

// loadWeights maps a file and copies out its tensors. Loaders take them layer by
// layer, and writers sort them by name, so "layer.10" lies before "layer.2".
func loadWeights(t testing.TB, root string) string {
	const tensors = 64
	file, err := os.Open(filepath.Join(root, "model.bin"))
	check(t, err)
	defer file.Close()
	mapped, err := unix.Mmap(int(file.Fd()), 0, weightsSize, unix.PROT_READ, unix.MAP_PRIVATE)
	check(t, err)
	defer func() { check(t, unix.Munmap(mapped)) }()
	digest := crc32.NewIEEE()
	for layer := range tensors {
		place := layer * 11 % tensors
		digest.Write(mapped[place*weightsSize/tensors:][:weightsSize/tensors])
	}
	return fmt.Sprint(digest.Sum32())
}

func epoch(seed uint64) func(testing.TB, string) string {
	return func(t testing.TB, root string) string {
		digest := crc32.NewIEEE()
		names := namesIn(t, filepath.Join(root, "train"))
		for _, i := range rand.New(rand.NewPCG(seed, 0)).Perm(samples) {
			digest.Write(readFile(t, filepath.Join(root, "train", names[i])))
		}
		return fmt.Sprint(digest.Sum32())
	}
}

func postgresLookups(t testing.TB, root string) string {
	return singleUserPostgres(t, root, "select sum((select balance from accounts where id = n::bigint * n * 7919 % 500000)) from generate_series(1, 800) n")
}

func singleUserPostgres(t testing.TB, root, sql string) string {
	return shellIn(t, root, fmt.Sprintf(`echo "%s" | runuser -u postgres -- %s --single -F -c log_checkpoints=off -D pg postgres`, sql, requireProgram(t, "postgres")))
}

// A dataset is files that are made once for all the workloads that read them.
type dataset struct {
	script string
	finish func(t testing.TB, dir string)
	dir    string
}

func (d *dataset) in(t testing.TB, home string) string {
	if filepath.Dir(d.dir) != home {
		dir, err := os.MkdirTemp(home, "data")
		check(t, err)
		check(t, os.Chmod(dir, 0o777))
		if shellIn(t, dir, d.script); d.finish != nil {
			d.finish(t, dir)
		}
		unix.Sync()
		d.dir = dir
	}
	return d.dir
}

var (
	blob        = &dataset{script: fmt.Sprint("head -c ", blobSize, " /dev/urandom > blob")}
	weights     = &dataset{script: fmt.Sprint("head -c ", weightsSize, " /dev/urandom > model.bin")}
	appLog      = &dataset{script: "seq -f 'level=info request=%09.0f status=200' 120000 > app.log"}
	trainingSet = &dataset{script: fmt.Sprint("mkdir train; head -c ", samples*40, "K /dev/urandom | split -b 40K -d -a 5 - train/sample-")}
	photoTree   = &dataset{script: `for album in {0..5}; do mkdir -p photos/album-$album; for n in {1000..1049}; do
		head -c $((4 + (album * 50 + n) * 37 % 86))K /dev/urandom > photos/album-$album/IMG_$n.jpg; done; done`}

	image = &dataset{script: "truncate -s 4G image", finish: func(t testing.TB, dir string) {
		file := openFile(t, filepath.Join(dir, "image"), os.O_WRONLY)
		for i, offset := range scattered(sparseBlocks, 4*GiB, 4*KiB) {
			_, err := file.WriteAt(randomBytes(uint64(i), 4*KiB), offset)
			check(t, err)
		}
	}}

	// Two tables and an index grow together, so that their pages interleave.
	events = &dataset{script: `sqlite3 app.db "
		create table events(id integer primary key, account int, payload blob);
		create index events_account on events(account);
		create table orders(id integer primary key, total int, note blob);
		create trigger some after insert on events when new.id % 33 = 0
			begin insert into orders values(null, new.id % 999, randomblob(300)); end;
		insert into events select null, abs(random()) % 500, randomblob(900) from generate_series(1, 240000)"`}

	accounts = &dataset{script: ":", finish: func(t testing.TB, dir string) {
		shellIn(t, dir, "runuser -u postgres -- "+requireProgram(t, "initdb")+" -N -A trust -D pg")
		singleUserPostgres(t, dir, "create table accounts as select n as id, n % 977 as balance, repeat('x', 90) as note from generate_series(1, 500000) n")
		singleUserPostgres(t, dir, "create index on accounts(id)")
		singleUserPostgres(t, dir, "vacuum freeze analyze")
	}}

	// Two minutes at 8 Mbit/s: as an MP4 with its index last, as HLS, and cut short as twelve episodes.
	videos = &dataset{script: quietFFmpeg + ` -f lavfi -i testsrc2=s=640x360:r=24,noise=alls=40:allf=t -f lavfi -i sine -t 8 \
			-c:v libx264 -preset ultrafast -g 24 -b:v 8M -maxrate 8M -bufsize 4M -c:a aac clip.mp4
		mkdir hls library
		` + quietFFmpeg + ` -stream_loop 14 -i clip.mp4 -c copy film.mp4
		` + quietFFmpeg + ` -i film.mp4 -c copy -hls_time 2 -hls_playlist_type vod hls/index.m3u8
		for n in {01..12}; do ` + quietFFmpeg + ` -i film.mp4 -t 40 -c copy library/episode-$n.mp4; done`}
)
