package store

import (
	"bytes"
	"context"
	"crypto/md5"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"path"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"

	"github.com/hybridproxy/hybridproxy/internal/lake/cache"
)

const (
	// Ranges are fetched in aligned blocks, so that the small neighbouring columns of a row group share a request.
	blockBytes      = 1 << 20
	blockCacheBytes = 64 << 20
)

// S3 is the Store of s3:// locations.
type S3 struct {
	client *s3.Client
	kmsKey string
	blocks Blocks
}

// Blocks keeps ranges of objects: the latest in memory, and more on disk. Stores may share it.
type Blocks struct {
	Memory *cache.Cache[string, []byte]
	Disk   *cache.Disk
}

// NewBlocks returns an empty cache in front of a disk.
func NewBlocks(disk *cache.Disk) Blocks {
	return Blocks{Memory: cache.New[string, []byte](blockCacheBytes), Disk: disk}
}

// NewS3 returns a store that takes what access leaves open from the standard AWS settings.
func NewS3(ctx context.Context, access Access, blocks Blocks) (*S3, error) {
	client, err := newClient(ctx, access)
	if err != nil {
		return nil, err
	}
	return &S3{client: client, kmsKey: access.KMSKey, blocks: blocks}, nil
}

func split(location string) (bucket, key *string) {
	name, rest, _ := strings.Cut(strings.TrimPrefix(location, s3Scheme), "/")
	return &name, &rest
}

// Put implements Store.
func (s *S3) Put(ctx context.Context, location string, data []byte) error {
	bucket, key := split(location)
	input := &s3.PutObjectInput{Bucket: bucket, Key: key, Body: bytes.NewReader(data)}
	if s.kmsKey != "" {
		input.ServerSideEncryption, input.SSEKMSKeyId = types.ServerSideEncryptionAwsKms, &s.kmsKey
	}
	if s.client.Options().RequestChecksumCalculation == aws.RequestChecksumCalculationWhenRequired {
		digest := md5.Sum(data) // The one check of an upload that every server knows.
		input.ContentMD5 = aws.String(base64.StdEncoding.EncodeToString(digest[:]))
	}
	_, err := s.client.PutObject(ctx, input)
	return err
}

// Sync implements Store. An object is durable once it is written.
func (*S3) Sync(context.Context, []string) error { return nil }

// Open implements Store.
func (s *S3) Open(ctx context.Context, location string) (io.ReadCloser, error) {
	return s.download(ctx, location, 0, noEnd)
}

// ReadUncached implements Store.
func (s *S3) ReadUncached(ctx context.Context, location string, buffer []byte, offset int64) error {
	body, err := s.download(ctx, location, offset, offset+int64(len(buffer)))
	if err != nil {
		return err
	}
	_, err = io.ReadFull(body, buffer)
	return errors.Join(err, body.Close())
}

// ReadAt implements Store.
func (s *S3) ReadAt(ctx context.Context, location string, buffer []byte, offset int64) error {
	for len(buffer) > 0 {
		skip := offset % blockBytes
		data, err := s.block(ctx, location, offset-skip)
		if err != nil {
			return err
		}
		if skip >= int64(len(data)) {
			return io.ErrUnexpectedEOF
		}
		copied := copy(buffer, data[skip:])
		buffer, offset = buffer[copied:], offset+int64(copied)
	}
	return nil
}

func (s *S3) block(ctx context.Context, location string, offset int64) ([]byte, error) {
	key := fmt.Sprint(location, " ", offset)
	return s.blocks.Memory.Get(ctx, key, func() ([]byte, int, error) {
		data, err := s.blocks.Disk.Read(ctx, key, func(to io.Writer) error {
			body, err := s.download(ctx, location, offset, offset+blockBytes)
			if err != nil {
				return err
			}
			_, err = io.Copy(to, body)
			return errors.Join(err, body.Close())
		})
		return data, cap(data), err
	})
}

// List implements Store.
func (s *S3) List(ctx context.Context, folder string) (names []string, err error) {
	err = s.pages(ctx, folder, aws.String("/"), func(page *s3.ListObjectsV2Output) error {
		for _, child := range page.CommonPrefixes {
			names = append(names, path.Base(aws.ToString(child.Prefix)))
		}
		return nil
	})
	return names, err
}

// Walk implements Store.
func (s *S3) Walk(ctx context.Context, folder string, visit func(string, time.Time) error) error {
	bucket, _ := split(folder)
	return s.pages(ctx, folder, nil, func(page *s3.ListObjectsV2Output) error {
		for _, object := range page.Contents {
			location := s3Scheme + *bucket + "/" + aws.ToString(object.Key)
			if object.LastModified == nil {
				return fmt.Errorf("the server does not say when %s was written", location)
			}
			if err := visit(location, *object.LastModified); err != nil {
				return err
			}
		}
		return nil
	})
}

// Remove implements Store.
func (s *S3) Remove(ctx context.Context, location string) error {
	bucket, key := split(location)
	_, err := s.client.DeleteObject(ctx, &s3.DeleteObjectInput{Bucket: bucket, Key: key})
	return err
}

// RemoveAll implements Store.
func (s *S3) RemoveAll(ctx context.Context, folder string) error {
	return RemoveIf(ctx, s, folder, func(string, time.Time) bool { return true })
}

func (s *S3) pages(ctx context.Context, folder string, delimiter *string, visit func(*s3.ListObjectsV2Output) error) error {
	bucket, prefix := split(folder + "/")
	pages := s3.NewListObjectsV2Paginator(s.client, &s3.ListObjectsV2Input{Bucket: bucket, Prefix: prefix, Delimiter: delimiter})
	for pages.HasMorePages() {
		page, err := pages.NextPage(ctx)
		if err != nil {
			return err
		}
		if err := visit(page); err != nil {
			return err
		}
	}
	return nil
}
