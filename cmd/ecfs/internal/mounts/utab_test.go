package mounts

import "testing"

func TestUtabKeepsOthersLinesAndNoStaleOne(t *testing.T) {
	m := Mount{Dir: "/a b\n\\", Source: "ecfs:1", Device: 40}
	const (
		target  = `TARGET=/a\040b\012\134`
		own     = "SRC=ecfs:1/0:40 " + target + " ROOT=/\n"
		dead    = "SRC=ecfs:2/0:41 " + target + " ROOT=/\n"
		mount8  = "SRC=ecfs:media " + target + " ROOT=/ OPTS=_netdev\n"
		foreign = "ID=7 SRC=host:/x TARGET=/nfs ROOT=/ ATTRS=vers=3\n"
	)
	mounted, here := Table{m.Dir: &m}, []Entry{{Dir: m.Dir}}
	for name, c := range map[string]struct {
		old     string
		entries []Entry
		table   Table
		want    string
	}{
		"mounted":            {foreign + dead, here, mounted, own + foreign},
		"unchanged":          {foreign + own + mount8, here, mounted, foreign + own + mount8},
		"unmounted":          {foreign + own + mount8, nil, Table{}, foreign},
		"replaced by others": {own + mount8, nil, Table{m.Dir: nil}, mount8},
	} {
		if got := m.reviseUtab(c.old, c.entries, c.table); got != c.want {
			t.Errorf("%s: got\n%swant\n%s", name, got, c.want)
		}
	}
}
