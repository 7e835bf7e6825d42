/* A Video4Linux camera at /dev/video0, for LD_PRELOAD. It is built on the kernel's own header, and
 * OpenCV's driver works with it too.
 *
 * The folder that FAKE_WEBCAM names holds its files. It shows `scene`, which is MJPEG, or YUYV if
 * there is a file `yuyv`. It fills each free buffer at once, so after a pause they all show the
 * past. Its first frames are blank. With a file `damaged`, every other frame is marked as such,
 * and with `unplugged` it fails. It writes what it is asked for to `log`.
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/videodev2.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

enum { MAX_BUFFERS = 8, LENGTH = 1 << 22, BLANK_FRAMES = 8, EXPOSURE_LIMIT = 5000 };
#define REAL(name) ((int (*)())dlsym(RTLD_NEXT, name))

static int device = -1, buffers, streaming, frames, exposure, queue[MAX_BUFFERS], queued;
static struct v4l2_pix_format mode;
static struct stat held[MAX_BUFFERS]; /* The version of the scene that each buffer holds. */

static const char *file(const char *name) {
    static char path[4096];
    snprintf(path, sizeof path, "%s/%s", getenv("FAKE_WEBCAM"), name);
    return path;
}

static int exists(const char *name) { return access(file(name), F_OK) == 0; }
static int is_camera(const char *path) { return strcmp(path, "/dev/video0") == 0; }
static int fail(int number) { errno = number; return -1; }

static void note(const char *name, int first, int second) {
    FILE *log = fopen(file("log"), "a");
    fprintf(log, "%s %d %d\n", name, first, second);
    fclose(log);
}

static void fill(int index) {
    struct stat now;
    int scene = REAL("open")(file("scene"), O_RDONLY);
    off_t to = (off_t)index * LENGTH;
    fstat(scene, &now);
    if (now.st_ino != held[index].st_ino || memcmp(&now.st_mtim, &held[index].st_mtim, 16)) {
        void *content = mmap(NULL, now.st_size, PROT_READ, MAP_PRIVATE, scene, 0);
        pwrite(device, content, now.st_size, to);
        munmap(content, now.st_size);
        held[index] = now;
    }
    close(scene);
}

static int set_control(struct v4l2_control *control) {
    switch (control->id) {
    case V4L2_CID_AUTO_WHITE_BALANCE: note("auto_white_balance", control->value, 0); return 0;
    case V4L2_CID_WHITE_BALANCE_TEMPERATURE: note("kelvin", control->value, 0); return 0;
    case V4L2_CID_EXPOSURE_AUTO: note("manual", control->value == V4L2_EXPOSURE_MANUAL, 0); return 0;
    case V4L2_CID_EXPOSURE_ABSOLUTE:
        if (control->value > EXPOSURE_LIMIT) return fail(ERANGE);
        exposure = control->value;
        return 0;
    }
    return fail(EINVAL);
}

static int dequeue(struct v4l2_buffer *buffer) {
    if (exists("unplugged")) return fail(ENODEV);
    if (!streaming || !queued) return fail(EINVAL);
    buffer->index = queue[0];
    memmove(queue, queue + 1, --queued * sizeof *queue);
    buffer->length = LENGTH;
    buffer->m.offset = buffer->index * LENGTH;
    buffer->flags = frames % 2 && exists("damaged") ? V4L2_BUF_FLAG_ERROR : 0;
    buffer->bytesused = frames++ < BLANK_FRAMES || buffer->flags ? 1 : held[buffer->index].st_size;
    return 0;
}

static int answer(unsigned request, void *argument) {
    struct v4l2_format *format = argument;
    struct v4l2_buffer *buffer = argument;
    struct v4l2_requestbuffers *wanted = argument;
    struct v4l2_fract *period = &((struct v4l2_streamparm *)argument)->parm.capture.timeperframe;
    switch (request) {
    case VIDIOC_QUERYCAP:
        ((struct v4l2_capability *)argument)->capabilities =
            V4L2_CAP_VIDEO_CAPTURE | V4L2_CAP_STREAMING;
        return 0;
    case VIDIOC_S_FMT:
        if (format->type != V4L2_BUF_TYPE_VIDEO_CAPTURE) return fail(EINVAL);
        mode = format->fmt.pix;
        mode.pixelformat = exists("yuyv") ? V4L2_PIX_FMT_YUYV : V4L2_PIX_FMT_MJPEG;
        mode.bytesperline = 2 * mode.width;
        mode.sizeimage = mode.bytesperline * mode.height;
        /* falls through */
    case VIDIOC_G_FMT: format->fmt.pix = mode; return 0;
    case VIDIOC_S_PARM: note("period", period->numerator, period->denominator); return 0;
    case VIDIOC_G_PARM: *period = (struct v4l2_fract){1, 30}; return 0;
    case VIDIOC_REQBUFS:
        if (wanted->memory != V4L2_MEMORY_MMAP || wanted->count > MAX_BUFFERS) return fail(EINVAL);
        buffers = wanted->count;
        queued = 0;
        return 0;
    case VIDIOC_QUERYBUF:
        buffer->length = LENGTH;
        buffer->m.offset = buffer->index * LENGTH;
        return 0;
    case VIDIOC_QBUF:
        if (buffer->type != V4L2_BUF_TYPE_VIDEO_CAPTURE || buffer->memory != V4L2_MEMORY_MMAP ||
            queued == buffers)
            return fail(EINVAL);
        fill(queue[queued++] = buffer->index);
        return 0;
    case VIDIOC_DQBUF: return dequeue(buffer);
    case VIDIOC_STREAMON: note("size", mode.width, mode.height); streaming = 1; return 0;
    case VIDIOC_STREAMOFF: streaming = queued = 0; return 0;
    case VIDIOC_QUERYCTRL: ((struct v4l2_queryctrl *)argument)->maximum = 10000; return 0;
    case VIDIOC_S_CTRL: return set_control(argument);
    case VIDIOC_G_CTRL: ((struct v4l2_control *)argument)->value = exposure; return 0;
    }
    return fail(ENOTTY);
}

#define LAST_ARGUMENT(before) \
    va_list list; va_start(list, before); void *last = va_arg(list, void *); va_end(list)

int ioctl(int descriptor, unsigned long request, ...) {
    LAST_ARGUMENT(request);
    return descriptor == device ? answer(request, last) : REAL("ioctl")(descriptor, request, last);
}

int open(const char *path, int flags, ...) {
    LAST_ARGUMENT(flags);
    if (!is_camera(path)) return REAL("open")(path, flags, last);
    if (device >= 0) return fail(EBUSY);
    device = memfd_create("webcam", MFD_CLOEXEC);
    ftruncate(device, MAX_BUFFERS * LENGTH);
    memset(held, 0, sizeof held);
    streaming = frames = queued = 0;
    return device;
}
int open64(const char *path, int flags, ...) __attribute__((alias("open")));

int close(int descriptor) {
    if (descriptor == device) {
        device = -1;
        note("closed", 1, 0);
    }
    return REAL("close")(descriptor);
}

/* OpenCV checks that the path is a character device. Wheels for older systems use the second name. */
int stat(const char *path, struct stat *found) {
    return fstatat(AT_FDCWD, is_camera(path) ? "/dev/null" : path, found, 0);
}
int __xstat(int version, const char *path, struct stat *found) { return stat(path, found); }
