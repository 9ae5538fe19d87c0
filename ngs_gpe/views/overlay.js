// The body of a function (scene, render_data, modules) that the webgui calls once it is set up.
// It adds a caption, a colour bar, a length scale, an isosurface and vortex lines from
// `render_data.overlay`.
// Text goes into the page only through `textContent`.
const THREE = modules.THREE;
const card =
  "position:absolute;z-index:1;pointer-events:none;font:13px/1.4 system-ui,sans-serif;" +
  "color:#15202b;background:rgba(255,255,255,.85);border-radius:6px;padding:5px 10px;";

function element(parent, style, text = "") {
  const node = parent.appendChild(document.createElement("div"));
  node.style.cssText = style;
  node.textContent = text;
  return node;
}

function decode(text, Type) {
  return new Type(Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer);
}

function addObject(object, visible = true) {
  scene.addRenderObject({ name: "", onResize() {}, cleanupHTML() {}, ...object }, visible);
  object.updateRenderData(render_data);
}

function addLabels() {
  const heading = element(scene.container, card + "left:6px;top:6px;max-width:calc(100% - 290px)");
  const title = element(heading, "font-size:17px;font-weight:600;overflow-wrap:anywhere");
  const caption = element(heading, "white-space:pre-line");
  heading.className = "gpe-heading";
  const legend = element(scene.container, card + "right:6px;bottom:6px;padding:5px 18px");
  legend.className = "gpe-legend";
  const label = element(legend, "text-align:center");
  const bar = element(legend, "width:260px;height:12px;border:1px solid #15202b");
  const scale = element(legend, "position:relative;height:18px;margin:0 1px;font-size:12px");
  let ticks = [];
  addObject({
    render_modes: ["overlay"],
    updateRenderData({ overlay, colors }) {
      title.textContent = overlay.title;
      caption.textContent = [overlay.caption, overlay.note].filter(Boolean).join("\n");
      label.textContent = overlay.label;
      ticks = overlay.ticks;
      const step = 100 / colors.length;
      const stops = colors.map(
        ([r, g, b], i) => `rgb(${255 * r},${255 * g},${255 * b}) ${i * step}% ${(i + 1) * step}%`,
      );
      bar.style.background = `linear-gradient(to right,${stops})`;
    },
    render({ gui_status }) {
      const { min, max } = gui_status.Colormap;
      scale.replaceChildren();
      for (const [value, text] of ticks.filter(([value]) => min <= value && value <= max)) {
        const left = (100 * (value - min)) / (max - min);
        element(scale, `position:absolute;left:${left}%;transform:translateX(-50%)`, text);
      }
    },
  });
}

// A bar of a round length, measured anew for each picture, so that it follows zoom and resizing.
function addLengthScale() {
  const mostPixels = 140;
  const ruler = element(scene.container, card + "left:110px;bottom:6px;text-align:center");
  const label = element(ruler, "white-space:nowrap");
  const bar = element(ruler, "box-sizing:border-box;height:7px;border:solid;border-width:0 2px 2px");
  ruler.className = "gpe-ruler";
  let unit;
  addObject({
    render_modes: ["overlay"],
    updateRenderData({ overlay }) {
      unit = overlay;
    },
    render({ controls, canvas }) {
      const centre = controls.center.clone().applyMatrix4(controls.mat);
      const beside = centre.clone().setX(centre.x + controls.mat.getMaxScaleOnAxis());
      const across = beside.project(scene.camera).x - centre.project(scene.camera).x;
      const pixels = (across * canvas.clientWidth) / 2 / unit.length;
      if (!(pixels > 0)) return;
      const power = 10 ** Math.floor(Math.log10(mostPixels / pixels));
      const length = power * ([5, 2].find((step) => step * power * pixels <= mostPixels) ?? 1);
      bar.style.width = `${length * pixels}px`;
      label.textContent = `${Number(length.toPrecision(1))} ${unit.lengthUnit}`.trim();
    },
  });
}

// In perspective, a length scale would hold at one depth only.
function projectInParallel() {
  scene.camera = Object.assign(scene.orthographic_camera, { near: -100, far: 100 });
  scene.camera.updateProjectionMatrix();
}

// A lit material. `part` is SOLID for what the clipping plane keeps, GLASS for what it cuts away
// (or everything, while it is off), and WHOLE for what it leaves alone.
function material(colour, part) {
  const { clipping_plane, do_clipping } = scene.uniforms;
  return new THREE.ShaderMaterial({
    defines: { [part]: 1 },
    uniforms: { clipping_plane, do_clipping, colour: { value: new THREE.Vector3(...colour) } },
    side: THREE.DoubleSide,
    transparent: part === "GLASS",
    depthWrite: part !== "GLASS",
    vertexShader: `
      varying vec3 place, facing, eye;
      void main() {
        vec4 seen = modelViewMatrix * vec4(position, 1.0);
        place = position; facing = normalMatrix * normal; eye = -seen.xyz;
        gl_Position = projectionMatrix * seen;
      }`,
    fragmentShader: `
      uniform vec4 clipping_plane; uniform bool do_clipping; uniform vec3 colour;
      varying vec3 place, facing, eye;
      void main() {
        bool kept = do_clipping && dot(clipping_plane, vec4(place, 1.0)) >= 0.0;
        vec3 v = normalize(eye), n = normalize(facing), light = normalize(vec3(0.3, 0.5, 0.8));
        n = dot(n, v) < 0.0 ? -n : n;
        float gloss = pow(max(dot(n, normalize(light + v)), 0.0), 60.0), alpha = 1.0;
        #ifdef SOLID
          if (!kept) discard;
        #endif
        #ifdef GLASS
          if (kept) discard;
          alpha = 0.04 + 0.5 * pow(1.0 - dot(n, v), 3.0);
        #endif
        gl_FragColor = vec4(colour * (0.55 + 0.5 * max(dot(n, light), 0.0)) + 0.2 * gloss, alpha);
      }`,
  });
}

// `build(overlay)` gives the geometries, each of which is drawn once in each material.
function addBodies(name, materials, build) {
  let geometries = [];
  const body = new THREE.Mesh();
  body.frustumCulled = body.matrixWorldAutoUpdate = false;
  addObject({
    name,
    render_modes: ["no_clipping"],
    updateRenderData({ overlay }) {
      geometries.forEach((geometry) => geometry.dispose());
      geometries = build(overlay);
    },
    render({ gui_status, controls, renderer, camera }) {
      if (!gui_status.Objects[name]) return;
      body.matrixWorld.copy(controls.mat);
      for (body.material of materials) {
        for (body.geometry of geometries) renderer.render(body, camera);
      }
    },
  });
}

function tubes({ lines, lineRadius }) {
  return lines.map((line) => {
    const numbers = decode(line, Float32Array);
    const points = Array.from({ length: numbers.length / 3 }, (_, i) =>
      new THREE.Vector3().fromArray(numbers, 3 * i),
    );
    return new THREE.TubeGeometry(new THREE.CatmullRomCurve3(points), 80, lineRadius, 10);
  });
}

function surface({ isosurface: { points, normals, triangles } }) {
  const geometry = new THREE.BufferGeometry();
  geometry.setAttribute("position", new THREE.BufferAttribute(decode(points, Float32Array), 3));
  geometry.setAttribute("normal", new THREE.BufferAttribute(decode(normals, Int8Array), 3, true));
  geometry.setIndex(new THREE.BufferAttribute(decode(triangles, Uint32Array), 1));
  return [geometry];
}

scene.container.style.position = "relative";
scene.version_object.style.display = "none";
scene.uniforms.dark_backside.value = false;
projectInParallel();
addLabels();
addLengthScale();

if (render_data.overlay.isosurface) {
  const shell = [0.45, 0.4, 0.72];
  addBodies("Vortex lines", [material(render_data.overlay.lineColour, "WHOLE")], tubes);
  addBodies("Isosurface", [material(shell, "SOLID"), material(shell, "GLASS")], surface);

  // The webgui keeps the number of tetrahedra of the first data that it draws.
  const { geometry } = scene.render_objects.find(({ name }) => name === "Clipping Plane");
  addObject({
    render_modes: [],
    updateRenderData() {
      geometry.instanceCount = geometry._maxInstanceCount = geometry.attributes.p0.count;
    },
  });
}

if (scene.widget) {
  const { model } = scene.widget;
  const follow = () => model.get("later").overlay && scene.updateRenderData(model.get("later"));
  scene.widget.listenTo(model, "change:later", follow);
  follow();
}
