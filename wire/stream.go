package wire

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"io"
	"net"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/hybridproxy/hybridproxy/internal/pgerr"
)

const (
	bufferBytes = 32 << 10
	headerBytes = 5

	maxLoginMessageBytes   = 64 << 10
	maxClientMessageBytes  = 512 << 20
	maxBackendMessageBytes = 2<<30 - 1
)

// A message is undecoded. Its body is good until the next read from the same stream.
type message struct {
	kind byte
	body []byte
}

// A stream carries messages over one connection. One goroutine may read while another writes.
type stream struct {
	conn     net.Conn
	network  io.ReadWriter
	reader   *bufio.Reader
	writer   *bufio.Writer
	maxBytes int
	// beforeBlocking runs before each read from the network. Flushing there batches writes without ever delaying one.
	beforeBlocking func() error
}

func newStream(conn net.Conn, maxBytes int) *stream {
	s := &stream{conn: conn, network: direct(conn), maxBytes: maxBytes}
	s.reader, s.writer = bufio.NewReaderSize(readerFunc(s.readNetwork), bufferBytes), bufio.NewWriterSize(s.network, bufferBytes)
	return s
}

type readerFunc func([]byte) (int, error)

func (f readerFunc) Read(p []byte) (int, error) { return f(p) }

func (s *stream) readNetwork(p []byte) (int, error) {
	if s.beforeBlocking != nil {
		if err := s.beforeBlocking(); err != nil {
			return 0, err
		}
	}
	return s.network.Read(p)
}

func (s *stream) read() (message, error) {
	header, err := s.take(headerBytes)
	if err != nil {
		return message{}, err
	}
	kind, size := header[0], int(binary.BigEndian.Uint32(header[1:]))-4
	if size < 0 {
		return message{}, pgerr.New(pgerr.ProtocolViolation, "invalid message length")
	}
	if size > s.maxBytes {
		return message{}, pgerr.New(pgerr.ProgramLimitExceeded, "a message of %d bytes is over hybridproxy's limit of %d", size, s.maxBytes)
	}
	body, err := s.take(size)
	return message{kind, body}, err
}

func (s *stream) take(size int) ([]byte, error) {
	if size > bufferBytes {
		// It grows as bytes arrive, so that a header alone cannot claim memory.
		var large bytes.Buffer
		_, err := io.CopyN(&large, s.reader, int64(size))
		return large.Bytes(), err
	}
	taken, err := s.reader.Peek(size)
	if err != nil {
		return nil, err
	}
	_, err = s.reader.Discard(size)
	return taken, err
}

// write leaves any error for flush to report.
func (s *stream) write(m message) {
	header := append(s.writer.AvailableBuffer(), m.kind)
	_, _ = s.writer.Write(binary.BigEndian.AppendUint32(header, uint32(len(m.body)+4)))
	_, _ = s.writer.Write(m.body)
}

func (s *stream) flush() error { return s.writer.Flush() }

func encode(m pgproto3.Message) (message, error) {
	encoded, err := m.Encode(nil)
	if err != nil {
		return message{}, err
	}
	return message{encoded[0], encoded[headerBytes:]}, nil
}

func (s *stream) send(m pgproto3.Message) error {
	encoded, err := encode(m)
	if err == nil {
		s.write(encoded)
	}
	return err
}

// sendFatal tells a client why its connection is about to close.
func (s *stream) sendFatal(err *pgerr.Error) {
	_ = s.send(errorResponse("FATAL", err))
	_ = s.flush()
}

// cutString splits off a null-terminated string.
func cutString(body []byte) (text, rest []byte) {
	text, rest, _ = bytes.Cut(body, []byte{0})
	return text, rest
}
