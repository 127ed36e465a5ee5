package fcgi

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
)

// From the FastCGI specification, section 8.
const (
	protocolVersion = 1
	headerLength    = 8
	maxContent      = 0xffff

	typeBeginRequest = 1
	typeEndRequest   = 3
	typeParams       = 4
	typeStdin        = 5
	typeStdout       = 6

	roleAuthorizer = 2
	flagKeepConn   = 1
)

const maxParamBytes = 256 << 10

// call is one request of the web server.
type call struct {
	id       uint16
	keepConn bool
	params   []byte
}

type header struct {
	kind            byte
	id              uint16
	length, padding int
}

// read takes the next request, up to its empty PARAMS record: Apache sends no
// STDIN. It returns io.EOF only if the connection ends before a request begins.
func (c *call) read(r *bufio.Reader) error {
	h, err := readHeader(r)
	if err == nil && c.keepConn && h == (header{kind: typeStdin, id: c.id}) {
		h, err = readHeader(r) // other servers do end a request with an empty STDIN
	}
	if err != nil {
		return err
	}
	if h.kind != typeBeginRequest || h.id == 0 || h.length != 8 {
		return fmt.Errorf("a record of type %d stands where a request should begin", h.kind)
	}
	begin, err := appendContent(c.params[:0], r, h)
	if err != nil {
		return err
	}
	if role := binary.BigEndian.Uint16(begin); role != roleAuthorizer {
		return fmt.Errorf("the role is %d, not authorizer", role)
	}
	c.id, c.keepConn, c.params = h.id, begin[2]&flagKeepConn != 0, begin[:0]
	for {
		if h, err = readHeader(r); err != nil {
			return cutShort(err)
		}
		if h.kind != typeParams || h.id != c.id {
			return fmt.Errorf("a record of type %d for request %d stands among the parameters", h.kind, h.id)
		}
		if len(c.params)+h.length > maxParamBytes {
			return fmt.Errorf("the parameters are larger than %d KB", maxParamBytes>>10)
		}
		if c.params, err = appendContent(c.params, r, h); err != nil || h.length == 0 {
			return err
		}
	}
}

func readHeader(r *bufio.Reader) (header, error) {
	b, err := r.Peek(headerLength)
	if err != nil {
		if len(b) > 0 {
			err = cutShort(err)
		}
		return header{}, err
	}
	if b[0] != protocolVersion {
		return header{}, errors.New("this is not FastCGI")
	}
	h := header{b[1], binary.BigEndian.Uint16(b[2:]), int(binary.BigEndian.Uint16(b[4:])), int(b[6])}
	_, err = r.Discard(headerLength)
	return h, err
}

func appendContent(b []byte, r *bufio.Reader, h header) ([]byte, error) {
	start := len(b)
	b = slices.Grow(b, h.length)[:start+h.length]
	if _, err := io.ReadFull(r, b[start:]); err != nil {
		return nil, cutShort(err)
	}
	_, err := r.Discard(h.padding)
	return b, cutShort(err)
}

func cutShort(err error) error {
	if errors.Is(err, io.EOF) {
		return io.ErrUnexpectedEOF
	}
	return err
}

// appendReply frames stdout and ends the request.
func appendReply(b []byte, id uint16, stdout []byte) []byte {
	for content := range slices.Chunk(stdout, maxContent) {
		b = appendRecord(b, typeStdout, id, content)
	}
	b = appendRecord(b, typeStdout, id, nil)
	var complete [8]byte
	return appendRecord(b, typeEndRequest, id, complete[:])
}

func appendRecord(b []byte, kind byte, id uint16, content []byte) []byte {
	b = binary.BigEndian.AppendUint16(append(b, protocolVersion, kind), id)
	b = binary.BigEndian.AppendUint16(b, uint16(len(content))) //nolint:gosec // callers pass at most maxContent
	return append(append(b, 0, 0), content...)
}
