// The C++ API for Python, as thinly as it can be put. The package in freemessage/ is its public
// face.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/filesystem.h>
#include <nanobind/stl/map.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/string_view.h>
#include <nanobind/stl/vector.h>

#ifdef __GLIBC__
#include <malloc.h>
#endif

#include <chrono>
#include <future>
#include <sstream>

#include "api/shape.hpp"
#include "api/trial.hpp"
#include "api/warm_start.hpp"
#include "cost/keeper.hpp"
#include "freemessage/freemessage.hpp"
#include "stats/outcome.hpp"
#include "study/document.hpp"
#include "support/access.hpp"

namespace nb = nanobind;

namespace {

using std::size_t;
template <class T>
using Input = nb::ndarray<const T, nb::c_contig, nb::device::cpu>;
template <class T>
using Output = nb::ndarray<nb::numpy, T>;

template <class T>
std::span<const T> span_of(const Input<T>& array) {
  return {array.data(), array.size()};
}

/// An array that owns the values.
template <class T>
Output<T> to_numpy(std::vector<T> values, std::initializer_list<size_t> shape) {
  auto owned = std::make_unique<std::vector<T>>(std::move(values));
  T* data = owned->data();
  const nb::capsule owner(
      owned.release(), [](void* vector) noexcept { delete static_cast<std::vector<T>*>(vector); });
  return {data, shape, owner};
}

/// (points, seeds, the names of the further outputs)
nb::tuple query_arrays(const fm::Query& query) {
  const size_t rows = query.seeds.size();
  return nb::make_tuple(to_numpy<double>({query.points.begin(), query.points.end()},
                                         {rows, static_cast<size_t>(query.dimension)}),
                        to_numpy<std::uint64_t>({query.seeds.begin(), query.seeds.end()}, {rows}),
                        std::vector<std::string>(query.outputs.begin(), query.outputs.end()));
}

/// A Python object that C++ may copy and drop without the GIL.
std::shared_ptr<nb::object> hold(nb::object object) {
  return {new nb::object(std::move(object)), [](nb::object* held) {
            const nb::gil_scoped_acquire gil;
            delete held;
          }};
}

/// A function of one point also gets the rows to fill, and a function to call as it fills each.
fm::BatchCost batch_cost(nb::object function, bool is_pointwise) {
  return [held = hold(std::move(function)), is_pointwise](const fm::Query& query,
                                                          std::span<double> costs) {
    const nb::gil_scoped_acquire gil;
    const nb::dict parameters;
    for (const auto& [name, value] : query.parameters) parameters[name.c_str()] = value;
    if (!is_pointwise) {
      const auto values = nb::cast<Input<double>>((*held)(parameters, *query_arrays(query)));
      if (values.size() != costs.size())
        throw fm::InputError("the cost returned the wrong number of values");
      std::copy_n(values.data(), costs.size(), costs.begin());
      return;
    }
    const size_t width = 1 + query.outputs.size();
    const auto rows = to_numpy(std::vector<double>(costs.size()), {query.seeds.size(), width});
    // A traceback may keep the function alive after the query is gone.
    const auto stands = std::make_shared<bool>();
    const auto answered = [&, weak = std::weak_ptr(stands)](size_t row, double seconds) {
      if (weak.expired() || row >= query.seeds.size()) return;
      std::copy_n(rows.data() + row * width, width, &costs[row * width]);
      if (query.answered != nullptr) (*query.answered)(row, seconds);
    };
    (*held)(parameters, *query_arrays(query), nb::cast(rows, nb::rv_policy::reference),
            nb::cpp_function(answered));
  };
}

/// Calls `work` without the GIL. A Python cost runs on the caller's thread and sees Ctrl-C by
/// itself. Any other run goes on a thread of its own, while this one watches for signals.
template <class Work>
auto interruptibly(fm::Options options, bool calls_python, const Work& work) {
  const nb::gil_scoped_release release;
  if (calls_python) return work(options);
  std::atomic<int> stop = 0;
  options.stop = &stop;
  auto running = std::async(std::launch::async, work, std::cref(options));
  while (running.wait_for(std::chrono::milliseconds(50)) != std::future_status::ready) {
    std::exception_ptr signal;
    if (const nb::gil_scoped_acquire gil; PyErr_CheckSignals() != 0)
      signal = std::make_exception_ptr(nb::python_error());
    if (!signal) continue;
    stop = 1;
    running.wait();
    std::rethrow_exception(signal);
  }
  return running.get();
}

nb::bytes to_bytes(const std::string& text) { return nb::bytes(text.data(), text.size()); }

template <void (fm::Result::*kWrite)(std::ostream&) const>
std::string written(const fm::Result& result) {
  std::ostringstream out;
  (result.*kWrite)(out);
  return std::move(out).str();
}

/// (status, objective, x, xavg) of one configuration.
nb::tuple config_arrays(const fm::Result& result, size_t config) {
  const size_t rows = result.replicates(config);
  const size_t columns = fm::detail::Access::outcome(result).record.manifest.dimension(config);
  std::vector<std::string> status;
  std::vector<double> objective, x, xavg;
  for (size_t replicate = 0; replicate < rows; ++replicate) {
    const fm::ChainResult chain = result.chain(config, replicate);
    status.push_back(chain.status);
    objective.push_back(chain.objective);
    x.insert(x.end(), chain.x.begin(), chain.x.end());
    xavg.insert(xavg.end(), chain.xavg.begin(), chain.xavg.end());
  }
  return nb::make_tuple(status, to_numpy(std::move(objective), {rows}),
                        to_numpy(std::move(x), {rows, columns}),
                        to_numpy(std::move(xavg), {rows, columns}));
}

/// A table's columns of numbers, by name.
nb::dict numeric_columns(const fm::Result& result, std::string_view table) {
  nb::dict columns;
  for (fm::TableColumn& column : result.to_columns(table)) {
    std::visit(
        [&]<class Cell>(std::vector<Cell>& cells) {
          if constexpr (std::is_arithmetic_v<Cell>) {
            const size_t rows = cells.size();
            columns[column.name.c_str()] = to_numpy(std::move(cells), {rows});
          }
        },
        column.cells);
  }
  return columns;
}

template <auto kDraw>
Output<double> drawn(const Input<std::uint64_t>& seeds, std::uint32_t call, size_t columns) {
  std::vector<double> values(seeds.size() * columns);
  kDraw(span_of(seeds), call, values);
  return to_numpy(std::move(values), {seeds.size(), columns});
}

template <class T>
Output<T> to_numpy(std::vector<T> values) {
  const size_t size = values.size();
  return to_numpy(std::move(values), {size});
}

/// (the table, and for each trial: x, parameters, outputs, normals, words, rows)
nb::tuple tried(const fm::Study& study, const fm::Options& options, int count) {
  fm::detail::Trials trials;
  {
    const nb::gil_scoped_release release;
    trials = fm::detail::try_cost(study, options, count);
  }
  nb::list each;
  for (fm::detail::Trial& trial : trials.each) {
    each.append(nb::make_tuple(to_numpy(std::move(trial.x)), trial.parameters, trial.outputs,
                               to_numpy(std::move(trial.draws.normals)),
                               to_numpy(std::move(trial.draws.words)), trial.rows));
  }
  const auto columns = static_cast<size_t>(trials.columns);
  const size_t rows = columns == 0 ? 0 : trials.table.size() / columns;
  return nb::make_tuple(to_numpy(std::move(trials.table), {rows, columns}), each);
}

void bind_tracing(nb::module_& module) {
  module.def("try_cost", tried);
  module.def("turn_draws", [](std::uint32_t first, std::uint32_t second, int count) {
    fm::detail::SampleDraws draws = fm::detail::turn_draws(first, second, count);
    return nb::make_tuple(to_numpy(std::move(draws.normals)), to_numpy(std::move(draws.words)));
  });
  module.def("dimension_of", &fm::detail::dimension_of, nb::call_guard<nb::gil_scoped_release>());
  module.def("older_source", &fm::detail::older_source);
}

template <auto kMember>
void set_numbers(fm::Study& study, const Input<double>& values) {
  fm::detail::Access::writable_document(study).*kMember =
      std::make_shared<std::vector<double>>(values.data(), values.data() + values.size());
}

void bind_study(nb::module_& module) {
  nb::class_<fm::Study>(module, "Study")
      .def_static("load", &fm::Study::load)
      .def_static("from_json", &fm::Study::from_json)
      .def_static("demo", &fm::Study::demo)
      .def("assign",
           [](fm::Study& study, std::string_view assignment) { study.assign(assignment); })
      .def("set_data",
           [](fm::Study& study, std::vector<std::string> names, const Input<double>& values) {
             study.set_data(std::move(names), span_of(values));
           })
      .def("set_csv", [](fm::Study& study, std::string text) { study.set_csv(std::move(text)); })
      .def("set_start", set_numbers<&fm::detail::Document::start>)
      .def("set_constants", set_numbers<&fm::detail::Document::constants>)
      .def("set_cost",
           [](fm::Study& study, nb::object function, std::string fingerprint, bool is_pointwise) {
             study.set_cost(batch_cost(std::move(function), is_pointwise), std::move(fingerprint));
             fm::detail::Access::writable_document(study).is_pointwise = is_pointwise;
           })
      .def("declare_parameters",
           [](fm::Study& study, std::vector<std::string> names) {
             study.declare_parameters(std::move(names));
           })
      .def("data_shape",
           [](const fm::Study& study) {
             const fm::detail::DataShape shape = fm::detail::data_shape(study);
             return nb::make_tuple(shape.features, shape.columns);
           })
      .def("to_json", &fm::Study::to_json);

  nb::class_<fm::Options>(module, "Options")
      .def(nb::init<>())
      .def_rw("out", &fm::Options::out)
      .def_rw("overwrite", &fm::Options::overwrite)
      .def_rw("backend", &fm::Options::backend)
      .def_rw("isa", &fm::Options::isa)
      .def_rw("threads", &fm::Options::threads)
      .def_rw("devices", &fm::Options::devices)
      .def_rw("kernel", &fm::Options::kernel)
      .def_rw("shard", &fm::Options::shard)
      .def_rw("shards", &fm::Options::shards)
      .def_rw("checkpoint_seconds", &fm::Options::checkpoint_seconds)
      .def_rw("workers", &fm::Options::workers)
      .def("watch_steps",
           [](fm::Options& options, nb::object on_step) {
             options.on_step = [held = hold(std::move(on_step))](const fm::Step& step) {
               const nb::gil_scoped_acquire gil;
               (*held)(step.number,
                       to_numpy<double>({step.x.begin(), step.x.end()}, {step.x.size()}));
             };
           })
      .def("keep_unfinished",
           [](fm::Options& options, nb::object keep) {
             options.on_unfinished = [held = hold(std::move(keep))](const fm::Result& result) {
               const nb::gil_scoped_acquire gil;
               (*held)(fm::Result(result));
             };
           })
      .def("listen", [](fm::Options& options, nb::object on_progress, nb::object on_note) {
        options.on_progress = [held = hold(std::move(on_progress))](const fm::Progress& progress) {
          const nb::gil_scoped_acquire gil;
          (*held)(progress.fraction, progress.evaluations_per_second, progress.seconds_left,
                  progress.objective);
        };
        options.on_note = [held = hold(std::move(on_note))](const std::string& note) {
          const nb::gil_scoped_acquire gil;
          (*held)(note);
        };
      });
}

void bind_result(nb::module_& module) {
  nb::class_<fm::Result>(module, "Result")
      .def("configurations", &fm::Result::configurations)
      .def("names", &fm::Result::names)
      .def("arrays", config_arrays)
      .def("best", &fm::Result::best)
      .def("finding", &fm::Result::finding)
      .def("table", &fm::Result::table)
      .def("summary_json", &fm::Result::summary_json)
      .def("csv",
           [](const fm::Result& result, std::string_view name) {
             std::ostringstream out;
             result.write_csv(name, out);
             return std::move(out).str();
           })
      .def("warm_keys",
           [](const fm::Result& result) { return fm::detail::dump(fm::detail::warm_keys(result)); })
      .def("numeric_columns", numeric_columns)
      .def("report_html", written<&fm::Result::write_report>)
      .def("to_bytes", [](const fm::Result& result) { return to_bytes(result.to_bytes()); })
      .def_static("from_bytes", [](const nb::bytes& bytes) {
        return fm::Result::from_bytes({bytes.c_str(), bytes.size()});
      });
}

void bind_analyses(nb::module_& module) {
  nb::class_<fm::Analysis>(module, "Analysis")
      .def_ro("finding", &fm::Analysis::finding)
      .def("table", &fm::Analysis::table)
      .def("csv", [](const fm::Analysis& analysis) {
        std::ostringstream out;
        analysis.write_csv(out);
        return std::move(out).str();
      });
  module.def("compare", &fm::compare);
  module.def("quasigradient",
             [](const fm::Study& study, std::vector<std::vector<double>> at, std::uint64_t draws,
                const fm::Options& options, bool calls_python) {
               const fm::Measurement measurement{std::move(at), draws};
               return interruptibly(options, calls_python, [&](const fm::Options& own) {
                 return fm::quasigradient(study, measurement, own);
               });
             });
}

void bind_running(nb::module_& module) {
  using Released = nb::call_guard<nb::gil_scoped_release>;
  module.def("run", [](const fm::Study& study, const fm::Options& options, bool calls_python) {
#ifdef __GLIBC__  // the run's thread has an arena of its own, and could not use what tracing freed
    if (fm::detail::Access::document(study).start) malloc_trim(0);
#endif
    return interruptibly(options, calls_python,
                         [&](const fm::Options& own) { return fm::run(study, own); });
  });
  module.def(
      "resume",
      [](const std::filesystem::path& directory, const fm::Study* study, const fm::Options& options,
         bool calls_python) {
        return interruptibly(options, calls_python, [&](const fm::Options& own) {
          return study == nullptr ? fm::resume(directory, own) : fm::resume(directory, *study, own);
        });
      },
      nb::arg(), nb::arg().none(), nb::arg(), nb::arg());
  module.def(
      "extend",
      [](const std::filesystem::path& directory, const fm::Study* study, const fm::Study& changes,
         const fm::Options& options, bool calls_python) {
        return interruptibly(options, calls_python, [&](const fm::Options& own) {
          return study == nullptr ? fm::extend(directory, changes, own)
                                  : fm::extend(directory, *study, changes, own);
        });
      },
      nb::arg(), nb::arg().none(), nb::arg(), nb::arg(), nb::arg());
  module.def("load", &fm::load, Released());
  module.def(
      "merge",
      [](const std::vector<fm::Result>& shards, const fm::Options& options) {
        return fm::merge(shards, options);
      },
      Released());
  module.def("describe_devices", &fm::describe_devices);
  module.def("version", &fm::version);
  module.def("draw_normals", drawn<fm::draw_normals>);
  module.def("draw_uniforms", drawn<fm::draw_uniforms>);

  module.def("fork_under_keeper", [](int owner) { fm::detail::fork_under_keeper(owner, true); });

  nb::class_<fm::AskTell>(module, "AskTell")
      .def(nb::init<const fm::Study&, const fm::Options&>())
      .def("__init__",
           [](fm::AskTell* place, const fm::Study& study, const fm::Options& options,
              const nb::bytes& saved) {
             new (place) fm::AskTell(study, options, {saved.c_str(), saved.size()});
           })
      .def("save", [](const fm::AskTell& solver) { return to_bytes(solver.save()); })
      .def("done", &fm::AskTell::done)
      .def("drops_next_tell", &fm::detail::Access::drops_next_tell)
      .def("ask", [](const fm::AskTell& solver) { return query_arrays(solver.ask()); })
      .def("tell",
           [](fm::AskTell& solver, const Input<double>& costs) { solver.tell(span_of(costs)); })
      .def("result", &fm::AskTell::result);
}

}  // namespace

NB_MODULE(_core, module) {  // NOLINT: the macro's own code
  const nb::exception<fm::Error> error(module, "Error");
  const nb::exception<fm::InputError> input_error(
      module, "InputError", nb::make_tuple(error, nb::handle(PyExc_ValueError)));
  const nb::exception<fm::RunError> run_error(
      module, "RunError", nb::make_tuple(error, nb::handle(PyExc_RuntimeError)));
  bind_study(module);
  bind_result(module);
  bind_analyses(module);
  bind_running(module);
  bind_tracing(module);
}
