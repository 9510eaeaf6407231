#include "data/compressed.hpp"

#include <minizip/unzip.h>
#include <zlib.h>

#include "support/limits.hpp"

namespace freemessage::detail {
namespace {

constexpr size_t kPieceBytes = 1 << 16;

u64 stream_size(std::istream& in) { return in.seekg(0, std::ios::end).tellg(); }

void allow_expansion(u64 bytes, u64 packed, const std::string& name) {
  const u64 limit = std::max(limits::kExpandedBytes, limits::kExpansion * packed);
  if (bytes > limit) {
    reject(
        "{} expands past {} MB, the limit for its size; if it is sound, unpack it or save it as "
        "CSV",
        name, limit / 1'000'000);
  }
}

void inflate_members(std::istream& in, const std::string& name, const TakePiece& take) {
  z_stream stream{};
  if (inflateInit2(&stream, 16 + MAX_WBITS) != Z_OK) throw std::bad_alloc();
  const std::unique_ptr<z_stream, int (*)(z_streamp)> closer(&stream, inflateEnd);
  std::string packed(kPieceBytes, '\0'), plain(kPieceBytes, '\0');
  in.clear();
  in.seekg(0);
  for (int status = Z_OK;;) {
    if (stream.avail_in == 0) {
      stream.avail_in = in.read(packed.data(), kPieceBytes).gcount();
      stream.next_in = reinterpret_cast<Bytef*>(packed.data());
    }
    if (status == Z_STREAM_END) {
      if (stream.avail_in == 0 || *stream.next_in == 0) return;  // zeros pad some files
      inflateReset(&stream);
    }
    stream.next_out = reinterpret_cast<Bytef*>(plain.data());
    stream.avail_out = kPieceBytes;
    status = inflate(&stream, Z_NO_FLUSH);
    if (status != Z_OK && status != Z_STREAM_END)
      reject("{} is a gzip file that is damaged or cut short; fetch it again", name);
    take({plain.data(), kPieceBytes - stream.avail_out});
  }
}

/// Lets minizip read a stream.
zlib_filefunc64_def stream_functions(std::istream& in) {
  zlib_filefunc64_def functions{};
  functions.opaque = &in;
  functions.zopen64_file = [](void* opaque, const void*, int) { return opaque; };
  functions.zclose_file = functions.zerror_file = [](void*, void*) { return 0; };
  functions.zread_file = [](void*, void* file, void* out, uLong size) -> uLong {
    return static_cast<std::istream*>(file)
        ->read(static_cast<char*>(out), static_cast<std::streamsize>(size))
        .gcount();
  };
  functions.ztell64_file = [](void*, void* file) -> ZPOS64_T {
    return static_cast<std::istream*>(file)->tellg();
  };
  functions.zseek64_file = [](void*, void* file, ZPOS64_T offset, int origin) -> long {
    auto& stream = *static_cast<std::istream*>(file);
    stream.clear();
    const auto from = origin == ZLIB_FILEFUNC_SEEK_SET   ? std::ios::beg
                      : origin == ZLIB_FILEFUNC_SEEK_CUR ? std::ios::cur
                                                         : std::ios::end;
    return offset < u64{1} << 62 && stream.seekg(static_cast<std::streamoff>(offset), from) ? 0
                                                                                            : -1;
  };
  return functions;
}

}  // namespace

std::string gunzip(std::istream& in, const std::string& name) {
  const u64 packed = stream_size(in);
  u64 size = 0;
  inflate_members(in, name, [&](std::string_view piece) {
    allow_expansion(size += piece.size(), packed, name);
  });
  require_memory(2 * static_cast<double>(size), name, "use fewer rows or columns");
  std::string text;
  text.reserve(size);
  inflate_members(in, name, [&](std::string_view piece) { text += piece; });
  return text;
}

Zip::Zip(std::istream& in, std::string name) : name_(std::move(name)), packed_(stream_size(in)) {
  zlib_filefunc64_def functions = stream_functions(in);
  archive_ = unzOpen2_64("", &functions);
  if (archive_ == nullptr)
    reject("{} is a workbook or a zip archive that is damaged or cut short; fetch it again", name_);
}

Zip::~Zip() { unzClose(archive_); }

std::vector<std::string> Zip::files() {
  std::vector<std::string> names;
  for (int status = unzGoToFirstFile(archive_); status == UNZ_OK;
       status = unzGoToNextFile(archive_)) {
    char file[256] = {};
    unzGetCurrentFileInfo64(archive_, nullptr, file, sizeof file - 1, nullptr, 0, nullptr, 0);
    names.emplace_back(file);
  }
  return names;
}

void Zip::allow(u64 bytes) const {
  allow_expansion(bytes, packed_, name_);
  require_memory(2 * static_cast<double>(bytes), name_, "use fewer rows or columns");
}

/// minizip gives out no more than this, whatever the packed bytes hold.
u64 Zip::size_of(const std::string& file) {
  unz_file_info64 info{};
  if (unzLocateFile(archive_, file.c_str(), 1) != UNZ_OK ||
      unzGetCurrentFileInfo64(archive_, &info, nullptr, 0, nullptr, 0, nullptr, 0) != UNZ_OK)
    reject("{} lacks its part {}; save it again", name_, file);
  if ((info.flag & 1) != 0) reject("{} has a password; unpack it", name_);
  allow_expansion(info.uncompressed_size, packed_, name_);
  return info.uncompressed_size;
}

void Zip::read(const std::string& file, const TakePiece& take) {
  size_of(file);
  std::string piece(kPieceBytes, '\0');
  int count = unzOpenCurrentFile(archive_) == UNZ_OK ? 1 : -1;
  while (count > 0 && (count = unzReadCurrentFile(archive_, piece.data(), kPieceBytes)) > 0)
    take({piece.data(), static_cast<size_t>(count)});
  if (count < 0 || unzCloseCurrentFile(archive_) != UNZ_OK)
    reject("{}: its part {} is damaged, or packed in an unknown way; fetch it again, or unpack it",
           name_, file);
}

std::string Zip::contents(const std::string& file) {
  allow(size_of(file));
  std::string text;
  read(file, [&](std::string_view piece) { text += piece; });
  return text;
}

}  // namespace freemessage::detail
