package format

import "github.com/prefetchfs/prefetchfs/monitor"

const maxPrograms = 256

// A role is what a program did with the last film that it read.
type role uint8

const (
	newcomer role = iota
	scanner       // it read no more than a probe
	player        // it read on: a copy is a player too

	roles = iota
)

// programs remembers the roles of programs, by name.
type programs map[string]*program

type program struct {
	role   role
	played bool // since it last began on a film
	begun  bool
}

// begin observes that a program starts to read a film.
func (ps *programs) begin(name string) *program {
	p := (*ps)[name]
	if p == nil {
		if *ps == nil || len(*ps) == maxPrograms {
			*ps = programs{}
		}
		p = new(program)
		(*ps)[name] = p
	}
	if p.begun && !p.played {
		p.role = scanner
	}
	p.begun, p.played = true, false
	return p
}

// A visit is the reads of a film since it was last opened.
type visit struct {
	programs *programs
	program  *program // nil before the first read
	bytes    int64    // of sound and picture
	played   bool
}

func (v *visit) end() { *v = visit{programs: v.programs} }

func (v *visit) role(client monitor.Client) role {
	if v.program == nil {
		v.program = v.programs.begin(client.Program)
	}
	if v.played {
		return player
	}
	return v.program.role
}

func (v *visit) consume(bytes, probe int64) {
	if v.bytes += bytes; v.bytes > probe {
		v.played, v.program.played, v.program.role = true, true, player
	}
}
