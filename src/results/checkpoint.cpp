// The checkpoint format, which docs/results.md describes.
#include <bit>
#include <istream>
#include <ostream>

#include "results/format_1.hpp"
#include "results/record.hpp"
#include "support/hash.hpp"
#include "support/limits.hpp"
#include "support/parallel.hpp"

namespace freemessage::detail {
namespace {

static_assert(std::endian::native == std::endian::little);

constexpr std::string_view kMagic = "FMESSAGE";
constexpr u64 kFormat = 3;
constexpr size_t kChecksumBytes = 32;

/// Writes runs of values, each after the length of the gap of NaN before it and its own length.
/// Returns how many of the words they take.
size_t write_runs(std::span<const double> values, std::vector<u64>& words) {
  constexpr size_t kShortestGap = 3;
  // Only the first run and the last can follow a gap too short to pay for their two lengths.
  words.resize(std::max(words.size(), values.size() + 4));
  u64* out = words.data();
  for (size_t at = 0; at < values.size();) {
    size_t start = at;
    while (start < values.size() && std::isnan(values[start])) ++start;
    size_t end = start;
    for (size_t i = start; i < values.size() && i < end + kShortestGap; ++i) {
      out[2 + i - start] = std::bit_cast<u64>(values[i]);
      if (!std::isnan(values[i])) end = i + 1;
    }
    out[0] = start - at;
    out[1] = end - start;
    out += 2 + end - start;
    at = end;
  }
  return out - words.data();
}

class Writer {
 public:
  explicit Writer(std::ostream& out) : out_(out) {}

  void bytes(const void* data, size_t size) {
    hasher_.add_bytes(data, size);
    out_.write(static_cast<const char*>(data), static_cast<std::streamsize>(size));
  }
  void number(u64 value) { bytes(&value, sizeof value); }
  template <class Items>
  void array(const Items& items) {
    number(items.size());
    bytes(items.data(), items.size() * sizeof items[0]);
  }

  /// The pieces have a fixed size, so that the bytes do not depend on the threads.
  void sparse(std::span<const double> values, int threads) {
    constexpr size_t kPiece = 1 << 16;
    struct alignas(64) Piece {  // a cache line each, since threads fill neighbouring ones
      std::vector<u64> words;
      size_t used = 0;
    };
    write_in_pieces((values.size() + kPiece - 1) / kPiece, threads, Piece{},
                    [&](size_t n, Piece& piece) {
                      const auto rest = values.subspan(n * kPiece);
                      piece.used =
                          write_runs(rest.first(std::min(kPiece, rest.size())), piece.words);
                    },
                    [&](Piece& piece) {
                      bytes(piece.words.data(), std::exchange(piece.used, 0) * sizeof(u64));
                      return !out_.fail();
                    });
  }

  void finish() { out_ << hasher_.hex(); }

 private:
  std::ostream& out_;
  Hasher hasher_;
};

class Reader {
 public:
  Reader(std::istream& in, const std::string& name) : in_(in), name_(name) {
    left_ = static_cast<u64>(in.seekg(0, std::ios::end).tellg());
    in.seekg(0);
  }

  void require(bool sound, std::string_view problem) const {
    if (!sound) reject("{} is damaged: {}. It was left as it is.", name_, problem);
  }

  void bytes(void* data, size_t size) {
    require(size <= left_ && in_.read(static_cast<char*>(data), static_cast<std::streamsize>(size)),
            "it is cut short");
    left_ -= size;
  }
  u64 number() {
    u64 value = 0;
    bytes(&value, sizeof value);
    return value;
  }
  template <class Items>
  void array(Items& items) {
    const u64 count = number();
    require(count <= left_ / sizeof items[0], "it is cut short");
    items.resize(count);
    bytes(items.data(), count * sizeof items[0]);
  }

  void sparse(std::span<double> values) {
    while (!values.empty()) {
      const u64 gap = number();
      const u64 count = number();
      require(gap <= values.size() && count <= values.size() - gap && gap + count > 0,
              "its results do not fit its study");
      bytes(values.data() + gap, count * sizeof(double));
      values = values.subspan(gap + count);
    }
  }

  /// Reads to the end, before anything in the file is believed.
  void verify_checksum() {
    require(left_ >= kChecksumBytes, "it is cut short");
    Hasher hasher;
    std::string piece;
    while (left_ > kChecksumBytes) {
      piece.resize(std::min<u64>(left_ - kChecksumBytes, 1 << 20));
      bytes(piece.data(), piece.size());
      hasher.add_bytes(piece.data(), piece.size());
    }
    piece.resize(kChecksumBytes);
    bytes(piece.data(), piece.size());
    require(piece == hasher.hex(), "its checksum is wrong");
  }

 private:
  std::istream& in_;
  const std::string& name_;
  u64 left_;
};

/// Whether every index in the manifest points at something.
bool is_consistent(const Manifest& manifest) {
  const size_t configs = manifest.configs.size();
  const TraceManifest& trace = manifest.trace;
  size_t widest = 0;
  for (const ProblemManifest& problem : manifest.problems) {
    const DataFacts& data = problem.data;
    widest = std::max(widest, problem.dimension());
    const size_t columns = data.features.size() + (data.target.empty() ? 0 : 1);
    if (problem.dimension() == 0 || problem.unnamed > limits::kDimension ||
        problem.names.size() > limits::kNamedCoordinates ||
        (problem.unnamed > 0 && !problem.names.empty()) ||
        std::ranges::any_of(problem.variables,
                            [&](const Variable& each) {
                              return each.at >= problem.names.size() || !(each.lower <= each.upper);
                            }) ||
        (problem.linear && data.features.size() != problem.names.size()) ||
        data.centre.size() != data.scale.size() ||
        (!data.scale.empty() && data.scale.size() != columns)) {
      return false;
    }
  }
  u64 chains = 0;
  u32 objectives = 0;
  for (const ConfigManifest& config : manifest.configs) {
    if (config.problem >= manifest.problems.size() || config.objective > objectives ||
        !config.values.is_array() || config.values.size() != manifest.swept.size() ||
        !config.settings.is_object() || config.replicates == 0 ||
        config.replicates > limits::kChains || config.steps > limits::kSteps ||
        config.constraints.size() > limits::kNamedCoordinates) {
      return false;
    }
    objectives = std::max(objectives, config.objective + 1);
    chains += config.replicates;
  }
  const double trace_values = static_cast<double>(widest * trace.configs.size()) *
                              static_cast<double>(trace.replicates) *
                              static_cast<double>(trace.points);
  return configs > 0 && chains <= limits::kChains && manifest.resolved.is_object() &&
         trace_values <= limits::kTraceValues &&
         std::is_sorted(trace.configs.begin(), trace.configs.end()) &&
         (trace.configs.empty() || (trace.configs.back() < configs && trace.replicates > 0));
}

bool chains_exist(const Tile& tile, const Manifest& manifest) {
  return std::all_of(tile.chains.begin(), tile.chains.end(), [&](const ChainId& chain) {
    return chain.config < manifest.configs.size() &&
           chain.replicate < manifest.configs[chain.config].replicates &&
           tile.step <= manifest.configs[chain.config].steps &&
           manifest.dimension(chain.config) == manifest.dimension(tile.chains[0].config);
  });
}

bool state_fits(const Tile& tile, const Manifest& manifest) {
  if (tile.chains.empty()) return tile.state.empty();
  const auto is_small = [&](const StateField& field) { return field.size <= tile.state.size(); };
  return std::all_of(tile.layout.begin(), tile.layout.end(), is_small) &&
         contains(tile.layout, StateField{"chain.x", manifest.dimension(tile.chains[0].config)}) &&
         tile.state.size() == tile.chains.size() * state_size(tile.layout);
}

void write_searches(Writer& writer, const Tile& tile) {
  writer.number(tile.searches.size());
  for (const search::NamedNumbers& state : tile.searches) {
    writer.number(state.size());
    for (const auto& [name, numbers] : state) {
      writer.array(name);
      writer.array(numbers);
    }
  }
}

void read_searches(Reader& reader, Tile& tile) {
  const u64 count = reader.number();
  reader.require(count == 0 || count == tile.chains.size(), "its searches do not fit its chains");
  tile.searches.resize(count);
  for (search::NamedNumbers& state : tile.searches) {
    for (u64 left = reader.number(); left > 0; --left) {
      std::string name;
      reader.array(name);
      reader.array(state[name]);
    }
  }
}

void write_calls(Writer& writer, const CallRecord& calls) {
  writer.number(calls.size());
  for (const auto& [id, call] : calls) {
    for (const u64 number : {u64{id.config}, u64{id.replicate}, static_cast<u64>(id.errand),
                             id.number, call.seed, std::bit_cast<u64>(call.seconds)})
      writer.number(number);
    writer.array(call.numbers);
  }
}

void read_calls(Reader& reader, RunRecord& record) {
  const Manifest& manifest = record.manifest;
  for (u64 left = reader.number(); left > 0; --left) {
    const CallId id{static_cast<u32>(reader.number()), static_cast<u32>(reader.number()),
                    static_cast<Errand>(reader.number()), reader.number()};
    Call call{reader.number(), std::bit_cast<double>(reader.number()), 0, {}};
    reader.array(call.numbers);
    reader.require(id.config < manifest.configs.size() &&
                       static_cast<size_t>(id.errand) < std::size(kErrandNames) &&
                       call.numbers.size() == manifest.dimension(id.config) + 1 +
                                                  manifest.configs[id.config].outputs.size(),
                   "its calls do not fit its study");
    call.dimension = static_cast<u32>(manifest.dimension(id.config));
    record.calls.emplace_hint(record.calls.end(), id, std::move(call));
  }
}

}  // namespace

void write_checkpoint(std::ostream& out, const RunRecord& record, int threads, bool with_calls) {
  Writer writer(out);
  writer.bytes(kMagic.data(), kMagic.size());
  writer.number(kFormat);
  writer.array(dump({{"provenance", record.provenance},
                     {"manifest", record.manifest},
                     {"record_fields", ledger_names().fields},
                     {"findings", ledger_names().findings},
                     {"state", record.tile.layout}}));
  writer.sparse(record.ledger.values(), threads);
  writer.number(record.tile.step);
  writer.array(record.tile.chains);
  writer.array(record.tile.state);
  write_searches(writer, record.tile);
  const CallRecord none;
  write_calls(writer, with_calls ? record.calls : none);
  writer.finish();
}

RunRecord read_checkpoint(std::istream& in, const std::string& name) {
  Reader(in, name).verify_checksum();
  Reader reader(in, name);
  std::string text(kMagic.size(), '\0');
  reader.bytes(text.data(), text.size());
  reader.require(text == kMagic, "it is not a checkpoint");
  const u64 format = reader.number();
  if (format < 1 || format > kFormat) {
    reject("{} has format {}, but this release reads up to format {}; use a newer release", name,
           format, kFormat);
  }

  RunRecord record;
  LedgerNames names = format_1::ledger_names();
  reader.array(text);
  try {
    const Json header = parse_json(text, name);
    read_json(header["provenance"], record.provenance);
    read_json(header[format == 1 ? "outline" : "manifest"], record.manifest);
    if (format > 1) {
      read_json(header["record_fields"], names.fields);
      if (header.contains("findings")) read_json(header["findings"], names.findings);
      read_json(header["state"], record.tile.layout);
    }
  } catch (const JsonError& error) {
    reader.require(false, error.what());
  }
  const Provenance& provenance = record.provenance;
  reader.require(is_consistent(record.manifest) && provenance.shard >= 0 &&
                     provenance.shard < provenance.shards && provenance.backend.is_object(),
                 "its study contradicts itself");
  require_memory(8 * Ledger::count_values(record.manifest, names), name,
                 "open it on a larger machine");
  record.ledger = Ledger(record.manifest, names);
  reader.sparse(record.ledger.values());
  if (names != ledger_names()) record.ledger = record.ledger.renamed(record.manifest, names);
  record.tile.step = reader.number();
  reader.array(record.tile.chains);
  reader.array(record.tile.state);
  reader.require(chains_exist(record.tile, record.manifest),
                 "its running chains do not fit its study");
  if (format == 1 && !record.tile.chains.empty())
    record.tile.layout =
        format_1::state_layout(record.manifest.dimension(record.tile.chains[0].config));
  reader.require(state_fits(record.tile, record.manifest),
                 "its running chains do not fit its study");
  if (format >= 3) {
    read_searches(reader, record.tile);
    read_calls(reader, record);
  }
  return record;
}

}  // namespace freemessage::detail
