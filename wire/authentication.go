package wire

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/binary"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/hybridproxy/hybridproxy/internal/pgerr"
)

// An authentication relays Postgres's challenges and the client's answers. Postgres alone judges them.
type authentication struct {
	*Session
	server     *Server
	challenged bool
	// bridge is set while a client with TLS answers by SCRAM.
	bridge *scramBridge
}

// run relays messages up to the first ReadyForQuery, which it keeps back.
func (a *authentication) run(ctx context.Context) (admitted bool, err error) {
	a.backend.beforeBlocking, a.client.beforeBlocking = a.backend.flush, a.client.flush
	for {
		m, err := a.backend.read()
		if err != nil {
			return false, pgerr.New(pgerr.ConnectionFailure, "Postgres closed the connection during login")
		}
		switch m.kind {
		case 'Z':
			return true, nil
		case 'E':
			a.client.write(m)
			return false, a.client.flush()
		case 'K':
			a.key = string(m.body)
		case 'S':
			a.noteParameter(m.body)
		case 'R':
			if err := a.relayChallenge(ctx, m.body); err != nil {
				return false, err
			}
			continue
		}
		a.client.write(m)
	}
}

func (a *authentication) relayChallenge(ctx context.Context, body []byte) (err error) {
	if len(body) < 4 {
		return pgerr.New(pgerr.ProtocolViolation, "invalid authentication message from Postgres")
	}
	method := binary.BigEndian.Uint32(body)
	data, err := a.adaptChallenge(method, body[4:])
	if err != nil {
		return err
	}
	a.client.write(message{'R', append(body[:4:4], data...)})
	if method == pgproto3.AuthTypeOk || method == pgproto3.AuthTypeSASLFinal {
		return nil
	}
	a.challenged = true
	answer, err := a.client.read()
	if err == nil && a.bridge != nil && answer.kind == 'p' {
		answer.body, err = a.adaptAnswer(ctx, method, answer.body)
	}
	if err == nil {
		a.backend.write(answer)
	}
	return err
}

func (a *authentication) adaptChallenge(method uint32, data []byte) ([]byte, error) {
	switch {
	case method == pgproto3.AuthTypeOk && !a.challenged && !a.server.AllowPasswordless:
		// The rule that matched was for the proxy's address or account, which every client shares.
		return nil, pgerr.New(pgerr.InvalidAuthorization, "hybridproxy refuses a login for which Postgres asks no password").
			WithHint("Use scram-sha-256 for the proxy's address in pg_hba.conf, or start the proxy with --allow-passwordless.")
	case method == pgproto3.AuthTypeGSS || method == pgproto3.AuthTypeSSPI:
		return nil, pgerr.Unsupported("hybridproxy cannot relay GSSAPI or SSPI authentication").WithHint("Use scram-sha-256.")
	case method == pgproto3.AuthTypeSASL:
		return a.offerMechanisms(data), nil
	case method == pgproto3.AuthTypeSASLContinue && a.bridge != nil:
		a.bridge.serverFirst = string(data)
	case method == pgproto3.AuthTypeSASLFinal && a.bridge != nil:
		return a.bridge.serverFinal(data)
	}
	return data, nil
}

// offerMechanisms offers channel binding if the client's connection has it, whether or not the backend's does.
func (a *authentication) offerMechanisms(offered []byte) []byte {
	const plus = scramPlus + "\x00"
	offer := bytes.Replace(offered, []byte(plus), nil, 1)
	if _, encrypted := a.client.conn.(*tls.Conn); !encrypted || !bytes.Contains(offer, []byte(scramPlain+"\x00")) {
		return offer
	}
	a.bridge = &scramBridge{clientBinding: endPoint(a.server.TLS.Certificates[0].Leaf)}
	if secure, ok := a.backend.conn.(*tls.Conn); ok && len(offer) < len(offered) {
		a.bridge.backendBinding = endPoint(secure.ConnectionState().PeerCertificates[0])
	}
	if a.bridge.clientBinding == nil {
		return offer
	}
	return append([]byte(plus), offer...)
}

func (a *authentication) adaptAnswer(ctx context.Context, method uint32, answer []byte) ([]byte, error) {
	if method == pgproto3.AuthTypeSASL {
		return a.bridge.clientFirst(answer)
	}
	verifier, err := a.server.Verifier(ctx, a.startup["user"])
	if err != nil {
		a.server.Log.Warn().Err(err).Msg("cannot read a role's SCRAM verifier")
		return nil, errUnreachable
	}
	return a.bridge.clientFinal(string(answer), verifier)
}
