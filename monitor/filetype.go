package monitor

// FileType is a family of files that programs read in the same way.
type FileType uint8

// The file types. Their names appear in the stats file.
const (
	Other FileType = iota
	SQLite
	Postgres
	MP4
	Matroska
	Zip
	Parquet
	Log
	Playlist
	Segment

	// FileTypes is the number of types.
	FileTypes = iota
)

var typeNames = [FileTypes]string{
	"other", "sqlite", "postgres", "mp4", "matroska", "zip", "parquet", "log", "playlist", "segment",
}

func (t FileType) String() string { return typeNames[t] }
