package pool

import "time"

// GuessRoom returns how many more bytes guesses may hold, after overdue ones
// have made way for as many as are wanted.
func (p *Pool) GuessRoom(wanted int64, now time.Time) int64 {
	p.allowUnread(wanted/pageSize, now)
	return max(p.arena.limit.Load()/2-p.unread.Load(), 0) * pageSize
}
