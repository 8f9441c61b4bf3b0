package store

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/url"
	"path"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	awshttp "github.com/aws/aws-sdk-go-v2/aws/transport/http"
	"github.com/aws/aws-sdk-go-v2/config"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"

	"github.com/hybridproxy/hybridproxy/internal/lake/cache"
)

// DefaultRegion is used when the AWS settings name none. Servers other than Amazon's expect it.
const DefaultRegion = "us-east-1"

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

// CheckEndpoint refuses an S3 endpoint that is neither empty, for Amazon's, nor an HTTP URL.
func CheckEndpoint(endpoint string) error {
	address, err := url.Parse(endpoint)
	if endpoint != "" && (err != nil || address.Host == "" || address.Scheme != "http" && address.Scheme != "https") {
		return fmt.Errorf("cannot use S3 endpoint %q: write it as http://HOST:PORT or https://HOST", endpoint)
	}
	return nil
}

// NewS3 returns a store that takes what access leaves open from the standard AWS settings.
func NewS3(ctx context.Context, access Access, blocks Blocks) (*S3, error) {
	if err := CheckEndpoint(access.Endpoint); err != nil {
		return nil, err
	}
	httpClient := awshttp.NewBuildableClient().WithTransportOptions(limitSilence)
	settings, err := config.LoadDefaultConfig(ctx, config.WithDefaultRegion(DefaultRegion), config.WithHTTPClient(httpClient),
		config.WithRegion(access.Region), config.WithSharedConfigProfile(access.Profile))
	if err != nil {
		return nil, fmt.Errorf("cannot read the AWS settings: %w; check the AWS_* variables and ~/.aws", err)
	}
	client := s3.NewFromConfig(settings, func(options *s3.Options) {
		options.DisableLogOutputChecksumValidationSkipped = true
		if access.Endpoint != "" {
			options.BaseEndpoint, options.UsePathStyle = &access.Endpoint, true
		}
	})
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
	_, err := s.client.PutObject(ctx, input)
	return err
}

// Sync implements Store. An object is durable once it is written.
func (*S3) Sync(context.Context, []string) error { return nil }

// Open implements Store.
func (s *S3) Open(ctx context.Context, location string) (io.ReadCloser, error) {
	return s.get(ctx, location, nil)
}

func (s *S3) get(ctx context.Context, location string, span *string) (io.ReadCloser, error) {
	bucket, key := split(location)
	object, err := s.client.GetObject(ctx, &s3.GetObjectInput{Bucket: bucket, Key: key, Range: span})
	if _, missing := errors.AsType[*types.NoSuchKey](err); missing {
		err = fs.ErrNotExist
	}
	if err != nil {
		return nil, fmt.Errorf("get %s: %w", location, err)
	}
	return object.Body, nil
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
	span := fmt.Sprintf("bytes=%d-%d", offset, offset+blockBytes-1)
	key := location + " " + span
	return s.blocks.Memory.Get(ctx, key, func() ([]byte, int, error) {
		data, err := s.blocks.Disk.Read(ctx, key, func(to io.Writer) error {
			body, err := s.get(ctx, location, &span)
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
