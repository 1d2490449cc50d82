package bench

import (
	"maps"
	"slices"
)

// A Report holds the results of a run.
type Report struct {
	Setting       Setting   `json:"setting"`
	Tables        []Table   `json:"tables"`
	Skipped       []Skipped `json:"skipped"`
	VerifiedBytes int64     `json:"verified_bytes"` // read, and compared with what was written
}

// A Setting describes the disks of a run.
type Setting struct {
	Model  bool     `json:"model"`
	Disks  []string `json:"disks"`
	Cached bool     `json:"cached"` // some disk refuses direct I/O
	Shared bool     `json:"shared"` // some disks lie on one device
	Size   int64    `json:"bytes_per_disk"`
	Reads  int      `json:"reads"`
	Clocks []Clock  `json:"clocks"`
}

// Skipped names trials that need more disks than were given.
type Skipped struct {
	Experiment string `json:"experiment"`
	Group      string `json:"group"`
	Disks      int    `json:"disks_needed"`
}

// A Table compares the rows of each group with the group's first.
type Table struct {
	ID         string   `json:"id"`
	Experiment string   `json:"experiment"`
	Title      string   `json:"title"`
	Columns    []Column `json:"columns"`
	Rows       []Row    `json:"rows"`
}

// A Column is one quantity.
type Column struct {
	Key          string `json:"key"`
	Heading      string `json:"heading"`
	Unit         string `json:"unit"`
	MoreIsBetter bool   `json:"more_is_better"`
	timed        bool   // there is one for each clock
}

// A Row is one profile's figures, by the keys of the columns.
type Row struct {
	Group     string             `json:"group"`
	Name      string             `json:"name"`
	Code      string             `json:"code"`
	Layout    string             `json:"layout"`
	CellBytes int                `json:"cell_bytes"`
	Values    map[string]float64 `json:"values"`
}

var (
	parallelism    = Column{Key: "parallelism", Heading: "parallelism", Unit: "disks", MoreIsBetter: true}
	readSpeed      = Column{Key: "speed", Heading: "speed", Unit: "MB/s", MoreIsBetter: true, timed: true}
	throughput     = Column{Key: "throughput", Heading: "throughput", Unit: "MB/s", MoreIsBetter: true, timed: true}
	readPerAsked   = Column{Key: "read_per_asked", Heading: "read", Unit: "per byte asked"}
	readTime       = Column{Key: "time", Heading: "time", Unit: "ms", timed: true}
	extraCells     = Column{Key: "extra_cells", Heading: "extra reads", Unit: "cells"}
	extraData      = Column{Key: "extra_data_cells", Heading: "without parity", Unit: "cells"}
	storedPerByte  = Column{Key: "stored", Heading: "stored", Unit: "per byte"}
	readPerRebuilt = Column{Key: "read", Heading: "read", Unit: "per byte rebuilt"}
	writeTime      = Column{Key: "write", Heading: "disk time", Unit: "ms/MiB", timed: true}
	repairTime     = Column{Key: "repair", Heading: "disk time", Unit: "ms/MiB", timed: true}
)

func (c Column) by(clock Clock) Column {
	c.Key, c.Heading = c.Key+"_"+clock.Key, clock.Name+" "+c.Heading
	return c
}

type tableSpec struct {
	id, title string
	columns   []Column
}

func (s tableSpec) table(experiment string, clocks []Clock) Table {
	t := Table{ID: s.id, Experiment: experiment, Title: s.title}
	for _, column := range s.columns {
		if !column.timed {
			t.Columns = append(t.Columns, column)
			continue
		}
		for _, clock := range clocks {
			t.Columns = append(t.Columns, column.by(clock))
		}
	}
	return t
}

// A measurement gives one row of a table.
type measurement struct {
	table string
	take  func() (Row, error)
}

func (record recorder) all(measurements ...measurement) error {
	for _, m := range measurements {
		row, err := m.take()
		if err != nil {
			return err
		}
		record(m.table, row)
	}
	return nil
}

// add puts a row at the end of its group, with the values that the table shows.
// If another kind of disk has given the row already, it adds only what that lacks.
func (r *Report) add(table string, row Row) {
	t := &r.Tables[slices.IndexFunc(r.Tables, func(t Table) bool { return t.ID == table })]
	maps.DeleteFunc(row.Values, func(key string, _ float64) bool {
		return !slices.ContainsFunc(t.Columns, func(c Column) bool { return c.Key == key })
	})
	at := len(t.Rows)
	for i, other := range t.Rows {
		if other.Group == row.Group && other.Name == row.Name {
			maps.Copy(row.Values, other.Values)
			t.Rows[i].Values = row.Values
			return
		} else if other.Group == row.Group {
			at = i + 1
		}
	}
	t.Rows = slices.Insert(t.Rows, at, row)
}

// groups cuts the rows wherever the group changes.
func (t Table) groups() (groups [][]Row) {
	for i, row := range t.Rows {
		if i == 0 || row.Group != t.Rows[i-1].Group {
			groups = append(groups, nil)
		}
		groups[len(groups)-1] = append(groups[len(groups)-1], row)
	}
	return groups
}
