package store

import (
	"database/sql/driver"
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
	"time"
)

// table maps a struct to a table's columns, the same way for reads and writes.
type table[T any] struct {
	name   string
	fields func(*T) []any
	// columns lists the columns as "name.column", in the order of fields.
	columns string
	insert  string
	// update sets every column of the row that the first one names.
	update string
}

func newTable[T any](name, columns string, fields func(*T) []any) table[T] {
	var qualified, marks, sets []string
	names := strings.Fields(columns)
	for i, column := range names {
		mark := "$" + strconv.Itoa(i+1)
		qualified = append(qualified, name+"."+column)
		marks = append(marks, mark)
		sets = append(sets, column+" = "+mark)
	}
	return table[T]{
		name: name, fields: fields, columns: strings.Join(qualified, ", "),
		insert: fmt.Sprintf("INSERT INTO %s (%s) VALUES (%s)", name, strings.Join(names, ", "), strings.Join(marks, ", ")),
		update: fmt.Sprintf("UPDATE %s SET %s WHERE %s", name, strings.Join(sets[1:], ", "), sets[0]),
	}
}

func (t table[T]) add(c conn, row *T) error { return c.run(t.insert, t.fields(row)...) }

func (t table[T]) get(c conn, clauses string, args ...any) (*T, error) {
	row := new(T)
	if err := c.one("SELECT "+t.columns+" FROM "+t.name+" "+clauses, args, t.fields(row)...); err != nil {
		return nil, err
	}
	return row, nil
}

func (t table[T]) list(c conn, clauses string, args ...any) ([]T, error) {
	return collect(c, "SELECT "+t.columns+" FROM "+t.name+" "+clauses, args, t.fields)
}

func collect[T any](c conn, query string, args []any, fields func(*T) []any) ([]T, error) {
	var rows []T
	err := c.each(query, args, func() []any {
		rows = append(rows, *new(T))
		return fields(&rows[len(rows)-1])
	})
	if err != nil {
		return nil, err
	}
	return rows, nil
}

// millis stores a time as Unix milliseconds, and the zero time as 0.
type millis struct{ t *time.Time }

func (m millis) Value() (driver.Value, error) {
	if m.t.IsZero() {
		return int64(0), nil
	}
	return m.t.UnixMilli(), nil
}

func (m millis) Scan(src any) error {
	ms, ok := src.(int64)
	if !ok {
		return fmt.Errorf("a time is stored as %T", src)
	}
	*m.t = time.Time{}
	if ms != 0 {
		*m.t = time.UnixMilli(ms).UTC()
	}
	return nil
}

// jsonColumn stores a value as JSON text.
type jsonColumn[T any] struct{ v *T }

func asJSON[T any](v *T) jsonColumn[T] { return jsonColumn[T]{v} }

func (j jsonColumn[T]) Value() (driver.Value, error) {
	text, err := json.Marshal(j.v)
	return string(text), err
}

func (j jsonColumn[T]) Scan(src any) error {
	text, ok := src.(string)
	if !ok {
		return fmt.Errorf("JSON is stored as %T", src)
	}
	if text == "null" || text == "{}" || text == "[]" {
		*j.v = *new(T)
		return nil
	}
	return json.Unmarshal([]byte(text), j.v)
}
