package fleet

import (
	"cmp"
	"context"
	"strconv"
	"time"

	"github.com/redis/go-redis/v9"
)

const (
	// fleetReports is how many times a second all hosts together report and swap lessons, at most.
	fleetReports = 20
	// A report counts for so many intervals.
	reportLife = 3
	maxHosts   = 1 << 16

	// The budget is cut while a third of the hosts find the store congested. It
	// grows back, and is lifted once the fleet uses only a small part of it.
	budgetCut    = 0.7
	budgetGrowth = 1.25
	budgetSlack  = 4
	leastBudget  = 1 << 20

	// usualRoom is for guesses in a Redis that has no limit on its memory.
	usualRoom = 1 << 30

	// reportScript files one host's report, drops those that have lapsed and adds
	// up the rest. It also returns the server's limit on memory.
	reportScript = `
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
redis.call('HSET', KEYS[1], ARGV[1], string.format('%.0f %s', now + ARGV[2], ARGV[3]))
redis.call('PEXPIRE', KEYS[1], ARGV[2])
local sums, reports = {0, 0, 0, 0, 0}, redis.call('HGETALL', KEYS[1])
for i = 1, #reports, 2 do
	local ends, weight, rate, congested = string.match(reports[i + 1], '^(%d+) (%d+) (%d+) ([01])$')
	if ends and tonumber(ends) > now then
		sums = {sums[1] + 1, sums[2] + weight, sums[3] + rate, sums[4] + congested, 0}
	else
		redis.call('HDEL', KEYS[1], reports[i])
	end
end
sums[5] = tonumber(string.match(tostring(redis.pcall('INFO', 'memory')), 'maxmemory:(%d+)')) or 0
return sums`
)

// Usage is what a host has lately asked of the store.
type Usage struct {
	Weight    int64 // bytes a second that it guessed at, each counted by its confidence
	Rate      int64 // bytes a second that it prefetched from the store
	Congested bool
}

// Grant is a host's part of what the fleet has. A rate of 0 is no limit.
type Grant struct {
	Budget int64 // bytes a second for prefetching from the store, for the whole fleet
	Rate   int64 // this host's share of that
	Room   int64 // bytes that its guesses may take in the shared tier
}

// totals adds up the usage of the hosts at work.
type totals struct{ hosts, weight, rate, congested, memory int64 }

// nextBudget takes and returns 0 for no limit.
func (t totals) nextBudget(budget int64) int64 {
	switch {
	case t.hosts > 1 && 3*t.congested >= t.hosts && t.rate > 0:
		return max(int64(budgetCut*float64(min(cmp.Or(budget, t.rate), t.rate))), leastBudget)
	case budget/budgetSlack > t.rate:
		return 0
	}
	return int64(budgetGrowth * float64(budget))
}

// share divides a budget by weight. A ninth is divided evenly, so that a host can begin.
func (t totals) share(budget, weight int64) int64 {
	if budget == 0 {
		return 0
	}
	least := float64(t.weight)/float64(t.hosts)/8 + 1
	part := (float64(min(weight, t.weight)) + least) / (float64(t.weight) + float64(t.hosts)*least)
	return max(int64(part*float64(budget)), 1)
}

// Interval returns how often a host at work should report.
func (f *Fleet) Interval() time.Duration {
	return min(max(time.Duration(f.Hosts())*time.Second/fleetReports, time.Second), 5*time.Minute)
}

// EvenGrant is a host's part while Redis does not say.
func (f *Fleet) EvenGrant() Grant {
	hosts := int64(f.Hosts())
	return Grant{f.ceiling, totals{hosts: hosts}.share(f.ceiling, 0), usualRoom / hosts}
}

// Report tells the fleet of this host's usage, and returns its part.
func (f *Fleet) Report(usage Usage) Grant {
	t, budget, myTurn, ok := f.exchangeReports(usage)
	if !ok {
		return f.EvenGrant()
	}
	f.hosts.Store(t.hosts)
	if next := t.nextBudget(budget); myTurn && next != budget {
		budget = next
		_ = f.conn.Background(func(ctx context.Context, client redis.Cmdable) error { // or the next turn will
			return client.Set(ctx, f.prefix+"budget", next, reportLife*f.Interval()).Err()
		})
	}
	if budget == 0 || f.ceiling > 0 && f.ceiling < budget {
		budget = f.ceiling
	}
	return Grant{budget, t.share(budget, usage.Weight), cmp.Or(t.memory/4, usualRoom) / t.hosts}
}

// exchangeReports also gives one host in each interval the turn to move the budget.
func (f *Fleet) exchangeReports(usage Usage) (t totals, budget int64, myTurn, ok bool) {
	var sums *redis.Cmd
	var stored *redis.StringCmd
	var turn *redis.BoolCmd
	err := f.conn.Background(pipelined(func(ctx context.Context, pipe redis.Pipeliner) {
		life := reportLife * f.Interval()
		sums = pipe.Eval(ctx, reportScript, []string{f.prefix + "hosts"}, uint64(f.id), life.Milliseconds(), usage.encode())
		stored = pipe.GetRange(ctx, f.prefix+"budget", 0, 15)
		turn = pipe.SetNX(ctx, f.prefix+"turn", 1, f.Interval()*9/10)
	}))
	if err != nil {
		return t, 0, false, false
	}
	if budget, _ = stored.Int64(); budget < leastBudget {
		budget = 0
	}
	s, _ := sums.Int64Slice()
	if len(s) != 5 || s[0] < 1 || s[0] > maxHosts || min(s[1], s[2], s[3], s[4]) < 0 {
		f.Reject()
		return t, 0, false, false
	}
	return totals{s[0], s[1], s[2], s[3], s[4]}, budget, turn.Val(), true
}

func (u Usage) encode() string {
	congested := " 0"
	if u.Congested {
		congested = " 1"
	}
	return strconv.FormatInt(u.Weight, 10) + " " + strconv.FormatInt(u.Rate, 10) + congested
}
